apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  # Replicas hand partitions to each other, so they must agree on the release and the farm file.
  # Kafka holds the data meanwhile.
  strategy: {type: Recreate}
  template:
    metadata:
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      automountServiceAccountToken: false
      # The links of a Service named windtwin-... would be variables with the settings' prefix.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        # Lets the user read the secrets.
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: windtwin
          image: windtwin:0.3.0
          envFrom:
            - configMapRef: {name: windtwin-settings}
          env:
            - {name: WINDTWIN_REDIS_PASSWORD_FILE, value: /secrets/servers/redis-password}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 36
          # Not /readyz: a restart does not bring back a server, and the service retries by itself.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # No limit on CPU, which would only slow catching up.
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Shows the reason for a refusal in `kubectl describe`.
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: farm, mountPath: /farm, readOnly: true}
            - {name: secrets, mountPath: /secrets/servers, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: farm
          configMap: {name: windtwin-farm}
        - name: secrets
          secret: {secretName: windtwin-servers, defaultMode: 0440}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}

apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: windtwin-backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    # Each backup holds the whole history, and there is one more than --keep while a job runs.
    requests: {storage: 50Gi}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: windtwin-backup
spec:
  schedule: "17 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 6
      # A job that hangs would forbid all later ones.
      activeDeadlineSeconds: 43200
      template:
        metadata:
          labels: {app.kubernetes.io/component: backup}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            # Lets the user write to the volume and read the secrets.
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: windtwin
              image: windtwin:0.3.0
              args: [backup, /backups, --keep, "14"]
              envFrom:
                - configMapRef: {name: windtwin-settings}
              env:
                - {name: WINDTWIN_REDIS_PASSWORD_FILE, value: /secrets/servers/redis-password}
                - name: WINDTWIN_DATABASE_PASSWORD_FILE
                  value: /secrets/dashboard/database-password
              resources:
                requests: {cpu: 250m, memory: 512Mi}
                # It holds the state of the whole farm at once.
                limits: {memory: 2Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              terminationMessagePolicy: FallbackToLogsOnError
              volumeMounts:
                - {name: backups, mountPath: /backups}
                # For a job that is made from this one to restore.
                - {name: farm, mountPath: /farm, readOnly: true}
                - {name: secrets, mountPath: /secrets/servers, readOnly: true}
                - {name: dashboard-secrets, mountPath: /secrets/dashboard, readOnly: true}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - name: backups
              persistentVolumeClaim: {claimName: windtwin-backups}
            - name: farm
              configMap: {name: windtwin-farm}
            - name: secrets
              secret: {secretName: windtwin-servers, defaultMode: 0440}
            - name: dashboard-secrets
              secret:
                secretName: windtwin-dashboard
                defaultMode: 0440
                items: [{key: database-password, path: database-password}]
            - name: tmp
              emptyDir: {sizeLimit: 256Mi}

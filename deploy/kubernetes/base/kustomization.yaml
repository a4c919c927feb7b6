# Not complete by itself: ../example adds the farm file and the servers' addresses.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - backup.yaml
  - deployments.yaml
  - services.yaml

patches:
  - path: every-deployment.yaml
    target: {kind: Deployment}

labels:
  - pairs: {app.kubernetes.io/name: windtwin}
    includeSelectors: true

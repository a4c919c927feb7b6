# The dashboards as ConfigMaps, for a Grafana that you run in Kubernetes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

configMapGenerator:
  # Together they would pass the 256 KiB that `kubectl apply` can keep a copy of.
  - name: windtwin-breakdown
    files:
      - dashboards/windtwin-breakdown.json
  - name: windtwin-dashboards
    files:
      - dashboards/windtwin-farm.json
      - dashboards/windtwin-pipeline.json
      - dashboards/windtwin-quality.json
      - dashboards/windtwin-turbine.json

generatorOptions:
  # A second name would leave the old dashboards beside the new, under the same uids.
  disableNameSuffixHash: true
  labels: {grafana_dashboard: "1"}

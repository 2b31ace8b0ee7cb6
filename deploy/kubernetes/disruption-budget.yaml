apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: glucast
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: glucast}

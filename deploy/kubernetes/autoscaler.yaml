apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: glucast
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: glucast}
  minReplicas: 2
  maxReplicas: 12
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
  behavior:
    # Sensors report every 5 minutes, so the load can come in waves of that length.
    scaleDown: {stabilizationWindowSeconds: 600}

apiVersion: v1
kind: Service
metadata:
  name: glucast
spec:
  selector: {app.kubernetes.io/name: glucast}
  ports:
    - {name: http, port: 80, targetPort: http}

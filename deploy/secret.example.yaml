# Fill in a copy outside the repository. This lies apart from kubernetes/, so that applying that
# folder cannot overwrite the real secret. Make the token and the key with openssl rand -hex 24.
apiVersion: v1
kind: Secret
metadata:
  name: glucast
type: Opaque
stringData:
  admin-token: "FILL-IN" # Too short on purpose: the service refuses to start with it.
  secret-key: "FILL-IN" # Encrypts stored credentials. Also too short on purpose.
  redis-url: "rediss://glucast:FILL-IN@redis.example:6379"
  heartbeat-url: "" # Optional; see docs/monitoring.md.

apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: trslds-home
spec:
  accessModes: [ReadWriteOnce]
  resources:
    # The job database, and uploads while they are read.
    requests: {storage: 20Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: trslds-service
spec:
  # One home serves one service, so the old pod must go before the new one starts.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: trslds-service}
  template:
    metadata:
      labels: {app: trslds-service}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      # These would set TRSLDS_ variables of their own.
      enableServiceLinks: false
      containers:
        - name: service
          image: trslds:0.1.0
          args: [trslds, serve, --host=0.0.0.0, --port=8000, "--ray-address=trslds-head-svc:6379"]
          envFrom:
            - secretRef: {name: trslds-cluster}
            - secretRef: {name: trslds-service}
          env:
            # A worker's 16Gi, so that a job too large for one is refused even while none is running.
            - {name: TRSLDS_NODE_MEMORY, value: "17179869184"}
          ports:
            - {name: http, containerPort: 8000}
          # Not /v1/ready: finished fits can be queried while Ray is down.
          readinessProbe:
            httpGet: {path: /v1/health, port: http}
          livenessProbe:
            httpGet: {path: /v1/health, port: http}
            initialDelaySeconds: 60
            timeoutSeconds: 10
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 16Gi}
          volumeMounts:
            - {name: home, mountPath: /var/lib/trslds}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: home
          persistentVolumeClaim: {claimName: trslds-home}
        - name: shared-memory
          emptyDir: {medium: Memory}
---
apiVersion: v1
kind: Service
metadata:
  name: trslds-service
spec:
  selector: {app: trslds-service}
  ports:
    - {name: http, port: 8000, targetPort: http}

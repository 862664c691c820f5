# Needs the KubeRay operator, and the secrets that docs/deployment.md makes.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: trslds
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 120
    envFrom:
      - secretRef: {name: trslds-cluster}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"
      object-store-memory: "100000000"
    template:
      spec:
        securityContext: {runAsNonRoot: true, runAsUser: 1000}
        containers:
          - name: head
            image: trslds:0.1.0
            envFrom:
              - secretRef: {name: trslds-cluster}
            ports:
              - {name: gcs-server, containerPort: 6379}
            resources:
              limits: {cpu: "1", memory: 4Gi}
  workerGroupSpecs:
    - groupName: chains
      replicas: 0
      minReplicas: 0
      maxReplicas: 16
      rayStartParams:
        object-store-memory: "100000000"
      template:
        spec:
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            - name: worker
              image: trslds:0.1.0
              # KubeRay's init container, which waits for the head, is given `env` but not `envFrom`.
              env:
                - name: RAY_AUTH_TOKEN
                  valueFrom:
                    secretKeyRef: {name: trslds-cluster, key: RAY_AUTH_TOKEN}
              envFrom:
                - secretRef: {name: trslds-cluster}
              resources:
                limits: {cpu: "8", memory: 16Gi}

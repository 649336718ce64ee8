# Optional: a Dask cluster for the nightly job. Build the image with --build-arg EXTRAS=dask.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: ConfigMap
    metadata: { name: aftershock-dask }
    data:
      AFTERSHOCK_NIGHTLY__DASK: tcp://aftershock-dask:8786

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: aftershock-dask-scheduler }
    spec:
      replicas: 1
      selector:
        matchLabels: &scheduler { app: aftershock-dask, role: scheduler }
      template:
        metadata: { labels: *scheduler }
        spec:
          <<: &pod
            automountServiceAccountToken: false
            enableServiceLinks: false
            securityContext:
              runAsNonRoot: true
              runAsUser: 10001
              runAsGroup: 10001
              seccompProfile: { type: RuntimeDefault }
            volumes:
              - { name: tmp, emptyDir: {} }
          containers:
            - <<: &container
                name: dask
                image: aftershock:0.1.0  # the very image of the nightly job
                command: [dask]
                securityContext:
                  allowPrivilegeEscalation: false
                  readOnlyRootFilesystem: true
                  capabilities: { drop: [ALL] }
                volumeMounts:
                  - { name: tmp, mountPath: /tmp }
              args: [scheduler, --port, "8786", --no-dashboard]
              readinessProbe:
                tcpSocket: { port: 8786 }
              resources:
                requests: { cpu: 250m, memory: 1Gi }
                limits: { memory: 4Gi }

  - apiVersion: v1
    kind: Service
    metadata: { name: aftershock-dask }
    spec:
      selector: *scheduler
      ports:
        - { name: scheduler, port: 8786 }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: aftershock-dask-workers }
    spec:
      replicas: 4
      selector:
        matchLabels: &workers { app: aftershock-dask, role: worker }
      template:
        metadata: { labels: *workers }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [worker, "tcp://aftershock-dask:8786", --nthreads, "1", --no-dashboard]
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 4Gi }

  # Dask runs any code that it is sent. This binds only where the cluster's network enforces it.
  - apiVersion: networking.k8s.io/v1
    kind: NetworkPolicy
    metadata: { name: aftershock-dask }
    spec:
      podSelector:
        matchLabels: { app: aftershock-dask }
      policyTypes: [Ingress]
      ingress:
        - from:
            - podSelector:
                matchLabels: { app: aftershock-dask }
            - podSelector:
                matchLabels: { app: aftershock, role: nightly }

# Workers, the markets process and the nightly job; docs/scaling.md explains them. This takes the
# place of deploy/kubernetes. It is one list so that the three can share their settings.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: ConfigMap
    metadata: { name: aftershock }
    data:
      # Secrets go in a Secret named aftershock, as variables such as AFTERSHOCK_KAFKA__PASSWORD.
      aftershock.toml: |
        [kafka]
        brokers = "kafka:9092"
        topics = ["market-events"]

  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: aftershock }
    spec:
      # Name a storageClassName that has hard links, and flock across nodes.
      accessModes: [ReadWriteMany]
      resources:
        requests: { storage: 500Gi }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: aftershock-markets }
    spec:
      replicas: 1
      strategy: { type: Recreate }
      selector:
        matchLabels: &markets { app: aftershock, role: markets }
      template:
        metadata: { labels: *markets }
        spec:
          <<: &pod
            automountServiceAccountToken: false
            enableServiceLinks: false  # or Kubernetes would set AFTERSHOCK_ variables of its own
            securityContext:
              runAsNonRoot: true
              runAsUser: 10001
              runAsGroup: 10001
              fsGroup: 10001
              fsGroupChangePolicy: OnRootMismatch
              seccompProfile: { type: RuntimeDefault }
            volumes:
              - { name: state, persistentVolumeClaim: { claimName: aftershock } }
              - { name: config, configMap: { name: aftershock } }
              - { name: tmp, emptyDir: {} }
          initContainers: &model
            # Neither role starts without a model. The first can be calibrated in this container.
            - <<: &container
                image: aftershock:0.1.0  # push the image to your own registry, and name it here
                envFrom:
                  - secretRef: { name: aftershock, optional: true }
                  - configMapRef: { name: aftershock-dask, optional: true }
                securityContext:
                  allowPrivilegeEscalation: false
                  readOnlyRootFilesystem: true
                  capabilities: { drop: [ALL] }
                volumeMounts:
                  - { name: state, mountPath: /var/lib/aftershock }
                  - { name: config, mountPath: /etc/aftershock, readOnly: true }
                  - { name: tmp, mountPath: /tmp }
              name: model
              command: [sh, -c, "until aftershock models show > /dev/null; do sleep 10; done"]
          containers:
            - &service
              <<: *container
              name: aftershock
              args: [run, --role, markets, --config, /etc/aftershock/aftershock.toml]
              ports:
                - { name: http, containerPort: 9877 }
              startupProbe:
                httpGet: { path: /healthz, port: http }
                periodSeconds: 5
                failureThreshold: 120
              livenessProbe:
                httpGet: { path: /healthz, port: http }
                timeoutSeconds: 10
                failureThreshold: 6
              readinessProbe:
                httpGet: { path: /readyz, port: http }
                timeoutSeconds: 10
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 3Gi }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: aftershock-ticks }
    spec:
      replicas: 2  # any beyond the number of partitions stand by
      strategy:
        rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
      selector:
        matchLabels: &ticks { app: aftershock, role: ticks }
      template:
        metadata: { labels: *ticks }
        spec:
          <<: *pod
          topologySpreadConstraints:
            - maxSkew: 1
              topologyKey: kubernetes.io/hostname
              whenUnsatisfiable: ScheduleAnyway
              labelSelector: { matchLabels: *ticks }
          initContainers: *model
          containers:
            - <<: *service
              args: [run, --role, ticks, --config, /etc/aftershock/aftershock.toml]

  - apiVersion: policy/v1
    kind: PodDisruptionBudget
    metadata: { name: aftershock-ticks }
    spec:
      maxUnavailable: 1
      selector: { matchLabels: *ticks }

  - apiVersion: v1
    kind: Service
    metadata: { name: aftershock, labels: *markets }
    spec:
      selector: *markets
      publishNotReadyAddresses: true  # the page and the gauges matter most when the feed is down
      ports: &ports
        - { name: http, port: 9877, targetPort: http }

  # Each worker has the gauges of its own symbols, so Prometheus must scrape every address of this.
  - apiVersion: v1
    kind: Service
    metadata: { name: aftershock-ticks, labels: *ticks }
    spec:
      clusterIP: None
      selector: *ticks
      publishNotReadyAddresses: true
      ports: *ports

  - apiVersion: batch/v1
    kind: CronJob
    metadata: { name: aftershock-nightly }
    spec:
      schedule: "0 23 * * *"
      timeZone: Etc/UTC
      concurrencyPolicy: Forbid
      startingDeadlineSeconds: 21600
      jobTemplate:
        spec:
          backoffLimit: 0  # a model that the gate refused would only be refused again
          activeDeadlineSeconds: 14400
          template:
            metadata:
              labels: { app: aftershock, role: nightly }
            spec:
              <<: *pod
              restartPolicy: Never
              containers:
                - <<: *container
                  name: aftershock
                  args: [nightly, --config, /etc/aftershock/aftershock.toml]
                  env:
                    - { name: AFTERSHOCK_NIGHTLY__WORKERS, value: "2" }
                  resources:
                    requests: { cpu: "2", memory: 2Gi }
                    limits: { memory: 8Gi }

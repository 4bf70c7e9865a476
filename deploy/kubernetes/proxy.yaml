# A StatefulSet, so that a pod's audit log outlives it until PostgreSQL has every record.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: chaperone
spec:
  # Three replicas or more: scaling.yaml has the count, since each apply would reset one here.
  serviceName: chaperone-admin
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels: {chaperone/role: proxy}
  template:
    metadata:
      labels: {chaperone/role: proxy}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 55   # the delay, the drain, and the sinks' last records
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch   # or each start would loosen the keys' mode
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {chaperone/role: proxy}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {chaperone/role: proxy}
      containers:
        - name: proxy
          image: chaperone
          args: [run]
          envFrom:
            - secretRef: {name: chaperone}
          env:
            # SIGTERM can come before every node has stopped sending to this pod.
            - {name: DRAIN_DELAY, value: 10s}
          ports:
            - {name: agents, containerPort: 8002}
            - {name: admin, containerPort: 8080}
          startupProbe:
            httpGet: {path: /gateway/health, port: agents}
            periodSeconds: 2
            failureThreshold: 60
          # Alive even while Redis is away, which a restart would not mend.
          livenessProbe:
            httpGet: {path: /gateway/health, port: agents}
            periodSeconds: 10
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /gateway/ready, port: agents}
            periodSeconds: 3
            timeoutSeconds: 2
            failureThreshold: 2
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 1Gi}   # Chaperone starts a thread for each CPU of this
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/chaperone, readOnly: true}
            - {name: state, mountPath: /var/lib/chaperone}
      volumes:
        - name: config
          configMap: {name: chaperone-config}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: chaperone
spec:
  selector: {chaperone/role: proxy}
  ports:
    - {name: agents, port: 8002, targetPort: agents}
---
# Headless, as each pod has its own metrics and sign-ins. They matter most when it is not ready.
apiVersion: v1
kind: Service
metadata:
  name: chaperone-admin
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {chaperone/role: proxy}
  ports:
    - {name: admin, port: 8080, targetPort: admin}

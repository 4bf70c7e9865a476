# Saves the roster from Redis: keys, users, freezes and the vault. PostgreSQL has the audit log.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: chaperone-backup
spec:
  schedule: "0 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 4
      activeDeadlineSeconds: 900
      template:
        metadata:
          labels: {chaperone/role: backups}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            fsGroup: 65532
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: backups
              image: chaperone-backups
              args: [make]
              env:
                # A job has no node's data folder, so it saves the config beside the roster.
                - {name: DATA_DIR, value: /etc/chaperone}
                - name: REDIS_URL
                  valueFrom:
                    secretKeyRef: {name: chaperone, key: REDIS_URL}
                - name: REDIS_PASSWORD
                  valueFrom:
                    secretKeyRef: {name: chaperone, key: REDIS_PASSWORD}
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {cpu: "1", memory: 256Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: config, mountPath: /etc/chaperone, readOnly: true}
                - {name: backups, mountPath: /var/backups/chaperone}
          volumes:
            - name: config
              configMap: {name: chaperone-config}
            - name: backups
              persistentVolumeClaim: {claimName: chaperone-backups}
---
# Never scheduled. It is the pattern for the Job that docs/runbooks.md starts.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: chaperone-restore
spec:
  schedule: "0 0 1 1 *"
  suspend: true
  jobTemplate:
    spec:
      backoffLimit: 0
      activeDeadlineSeconds: 900
      template:
        metadata:
          labels: {chaperone/role: backups}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            fsGroup: 65532
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: backups
              image: chaperone-backups
              args: [restore, --before, $(BEFORE), --merge-roster]
              env:
                - name: REDIS_URL
                  valueFrom:
                    secretKeyRef: {name: chaperone, key: REDIS_URL}
                - name: REDIS_PASSWORD
                  valueFrom:
                    secretKeyRef: {name: chaperone, key: REDIS_PASSWORD}
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {cpu: "1", memory: 256Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: config, mountPath: /etc/chaperone, readOnly: true}
                - {name: scratch, mountPath: /var/lib/chaperone}
                - {name: backups, mountPath: /var/backups/chaperone}
          volumes:
            - name: config
              configMap: {name: chaperone-config}
            - name: scratch
              emptyDir: {}
            - name: backups
              persistentVolumeClaim: {claimName: chaperone-backups}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: chaperone-backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}

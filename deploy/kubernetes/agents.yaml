# The reference agent, twice. Put your own in their place, and keep the label chaperone/role.
# They have no DNS, so they take the proxy's address from the variable that its Service sets.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: public-agent
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: public-agent}
  template:
    metadata:
      labels: {app.kubernetes.io/name: public-agent, chaperone/role: agent}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: agent
          image: chaperone
          args:
            - agent
            - storefront-bot
            - --listen=0.0.0.0:8003
            - --proxy=http://$(CHAPERONE_SERVICE_HOST):8002
          env:
            - name: STOREFRONT_BOT_KEY
              valueFrom:
                secretKeyRef: {name: chaperone, key: STOREFRONT_BOT_KEY}
            - name: CHAPERONE_AGENT_TOKEN
              valueFrom:
                secretKeyRef: {name: chaperone, key: PUBLIC_AGENT_TOKEN}
          ports:
            - {name: prompts, containerPort: 8003}
          readinessProbe:
            tcpSocket: {port: prompts}
          livenessProbe:
            tcpSocket: {port: prompts}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {cpu: 500m, memory: 256Mi, ephemeral-storage: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:               # in place of the image's volume, which could be written to
            - {name: nothing, mountPath: /var/lib/chaperone, readOnly: true}
      volumes:
        - {name: nothing, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: public-agent
spec:
  selector: {app.kubernetes.io/name: public-agent}
  ports:
    - {name: prompts, port: 8003, targetPort: prompts}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: privileged-agent
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: privileged-agent}
  template:
    metadata:
      labels: {app.kubernetes.io/name: privileged-agent, chaperone/role: agent}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: agent
          image: chaperone
          args:
            - agent
            - admin-agent
            - --listen=0.0.0.0:8003
            - --proxy=http://$(CHAPERONE_SERVICE_HOST):8002
          env:
            - name: ADMIN_AGENT_KEY
              valueFrom:
                secretKeyRef: {name: chaperone, key: ADMIN_AGENT_KEY}
            - name: CHAPERONE_AGENT_TOKEN
              valueFrom:
                secretKeyRef: {name: chaperone, key: PRIVILEGED_AGENT_TOKEN}
          ports:
            - {name: prompts, containerPort: 8003}
          readinessProbe:
            tcpSocket: {port: prompts}
          livenessProbe:
            tcpSocket: {port: prompts}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {cpu: 500m, memory: 256Mi, ephemeral-storage: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:               # in place of the image's volume, which could be written to
            - {name: nothing, mountPath: /var/lib/chaperone, readOnly: true}
      volumes:
        - {name: nothing, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: privileged-agent
spec:
  selector: {app.kubernetes.io/name: privileged-agent}
  ports:
    - {name: prompts, port: 8003, targetPort: prompts}

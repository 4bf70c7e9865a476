apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: chaperone
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: chaperone}
  minReplicas: 3
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    scaleDown:                        # slowly, since a pod's long streams end with it
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 120}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: chaperone
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow   # or an outage of Redis would block every node's drain
  selector:
    matchLabels: {chaperone/role: proxy}

apiVersion: v1
kind: Namespace
metadata:
  name: chaperone
  labels:
    # Also keeps out a pod on the host's network, which no NetworkPolicy would bind.
    pod-security.kubernetes.io/enforce: restricted

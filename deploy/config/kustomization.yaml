# The map's name ends in a hash of the files. So a change rolls out pod by pod, and a broken
# policy stops at the first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: chaperone-config
    files: [proxy.yaml, policy.yaml]

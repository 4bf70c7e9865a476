# kubectl apply -k deploy/kubernetes, once the Secret is made. See docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: chaperone
resources:
  - ../config
  - namespace.yaml
  - proxy.yaml
  - scaling.yaml
  - agents.yaml
  - network.yaml
  - backups.yaml
images:
  - {name: chaperone, newName: registry.example.com/chaperone, newTag: 0.1.0}
  - {name: chaperone-backups, newName: registry.example.com/chaperone-backups, newTag: 0.1.0}

# These do nothing unless the cluster's network plugin enforces them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: deny-all
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
# Not even DNS: the name in a query can carry data to whoever runs its domain.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agents
spec:
  podSelector:
    matchLabels: {chaperone/role: agent}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {chaperone/role: proxy}
      ports: [{port: 8003}]
  egress:
    - to:
        - podSelector:
            matchLabels: {chaperone/role: proxy}
      ports: [{port: 8002}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-the-proxy
spec:
  podSelector:
    matchLabels: {chaperone/role: proxy}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {chaperone/role: agent}
        - namespaceSelector:          # such as your website's
            matchLabels: {chaperone/calls: allowed}
      ports: [{port: 8002}]
    - from:
        - namespaceSelector:          # such as Prometheus's
            matchLabels: {chaperone/admin: allowed}
      ports: [{port: 8080}]
---
# To the stores and the backends. Narrow it to yours.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: from-the-proxy
spec:
  podSelector:
    matchExpressions:
      - {key: chaperone/role, operator: In, values: [proxy, backups]}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - namespaceSelector: {}
        - ipBlock: {cidr: 0.0.0.0/0, except: [169.254.0.0/16]}   # less the cloud's metadata

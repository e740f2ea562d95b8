# A namespace that admits no privileged pod, and in which only the traffic below is allowed.
apiVersion: v1
kind: Namespace
metadata:
  name: agriscale
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: deny-all, namespace: agriscale}
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: dask, namespace: agriscale}
spec:
  podSelector:
    matchLabels: {app: agriscale}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: agriscale}
  egress:
    - to:
        - podSelector:
            matchLabels: {app: agriscale}
    - ports: # DNS
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
---
# Add `to` with the addresses of your object storage, and its port if that is another.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: object-storage, namespace: agriscale}
spec:
  podSelector:
    matchLabels: {app: agriscale}
    matchExpressions:
      - {key: role, operator: In, values: [client, worker]}
  policyTypes: [Egress]
  egress:
    - ports:
        - {protocol: TCP, port: 443}

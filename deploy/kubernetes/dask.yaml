# The Dask cluster. Each pod gets only its own key from the Secret.
apiVersion: v1
kind: Service
metadata: {name: agriscale-scheduler, namespace: agriscale}
spec:
  selector: {app: agriscale, role: scheduler}
  ports:
    - {name: dask, port: 8786, targetPort: dask}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: agriscale-scheduler, namespace: agriscale}
spec:
  replicas: 1
  strategy: {type: Recreate} # two schedulers behind one Service would split the workers
  selector:
    matchLabels: {app: agriscale, role: scheduler}
  template:
    metadata:
      labels: {app: agriscale, role: scheduler}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: agriscale:0.1.0
          command: [cluster.sh, scheduler, /tls, --host, $(POD_IP), --port, "8786"]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: dask, containerPort: 8786}
          readinessProbe: # from inside, since the HTTP port is on loopback
            exec:
              command:
                - python
                - -c
                - import urllib.request as web; web.urlopen("http://127.0.0.1:8787/health")
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret:
            secretName: agriscale-tls
            defaultMode: 288 # 0440
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: scheduler.pem, path: scheduler.pem}
              - {key: scheduler.key, path: scheduler.key}
        - {name: tmp, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: agriscale-worker, namespace: agriscale}
spec:
  replicas: 8
  strategy: {type: Recreate} # a run refuses workers of mixed versions
  selector:
    matchLabels: {app: agriscale, role: worker}
  template:
    metadata:
      labels: {app: agriscale, role: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: agriscale:0.1.0
          command: [cluster.sh, worker, /tls]
          args: [--scheduler, "tls://agriscale-scheduler:8786", --workers, "1", --host, $(POD_IP)]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          envFrom:
            - secretRef: {name: agriscale-storage, optional: true}
          resources: # Dask reads both limits to find a worker's share of memory
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret:
            secretName: agriscale-tls
            defaultMode: 288 # 0440
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: worker.pem, path: worker.pem}
              - {key: worker.key, path: worker.key}
        - {name: tmp, emptyDir: {}}

# Daily, since a run has nothing to do until an input changes.
apiVersion: batch/v1
kind: CronJob
metadata: {name: agriscale, namespace: agriscale}
spec:
  schedule: "0 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 21600
  failedJobsHistoryLimit: 5
  jobTemplate:
    spec:
      activeDeadlineSeconds: 43200
      # A retry resumes. The pauses between five outlast the lock of a pod that died.
      backoffLimit: 5
      template:
        metadata:
          labels: {app: agriscale, role: client}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: client
              image: agriscale:0.1.0
              command:
                - agriscale
                - schedule
                - /job/job.toml
                - --out=s3://your-bucket/runs
                - --max-move=0.2
                - --scheduler=tls://agriscale-scheduler:8786
                - --tls=/tls
                - --wait=600
                - --log=json
              envFrom:
                - secretRef: {name: agriscale-storage, optional: true}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tls, mountPath: /tls, readOnly: true}
                - {name: tmp, mountPath: /tmp}
                - {name: job, mountPath: /job, readOnly: true}
          volumes:
            - name: tls
              secret:
                secretName: agriscale-tls
                defaultMode: 288 # 0440
                items:
                  - {key: ca.pem, path: ca.pem}
                  - {key: client.pem, path: client.pem}
                  - {key: client.key, path: client.key}
            - {name: tmp, emptyDir: {}}
            - name: job
              configMap: {name: agriscale-job}

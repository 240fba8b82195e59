# The workers share the streams, and each takes over from any other.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aftershock-worker
spec:
  replicas: 2
  strategy: {type: Recreate}  # releases do not share a store
  selector:
    matchLabels: {app: aftershock, role: worker}
  template:
    metadata:
      labels: {app: aftershock, role: worker}
    spec:
      enableServiceLinks: false  # they would set AFTERSHOCK_PORT
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: aftershock, role: worker}
      # An emptyDir hides the compiled engine in the image's /cache, so it is copied in first.
      initContainers:
        - name: copy-cache
          image: aftershock:0.1.0
          command: [cp, -R, /cache/., /pod-cache]
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 128Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /pod-cache}
      containers:
        - name: aftershock
          image: aftershock:0.1.0
          args: [serve, --host, 0.0.0.0, --role, worker]
          envFrom:
            - configMapRef: {name: aftershock}
            - secretRef: {name: aftershock}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: "/healthz?started", port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}

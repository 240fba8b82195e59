# Ingest, REST, the alert websocket and the console.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aftershock-api
spec:
  replicas: 2
  strategy: {type: Recreate}  # releases do not share a store
  selector:
    matchLabels: {app: aftershock, role: api}
  template:
    metadata:
      labels: {app: aftershock, role: api}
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
            matchLabels: {app: aftershock, role: api}
      containers:
        - name: aftershock
          image: aftershock:0.1.0
          args: [serve, --host, 0.0.0.0, --role, api]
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
          # Not /readyz: a fault that all replicas share would also stop the work that survives it.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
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
---
apiVersion: v1
kind: Service
metadata:
  name: aftershock
spec:
  selector: {app: aftershock, role: api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: aftershock-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: aftershock, role: api}

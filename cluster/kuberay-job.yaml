# One study on a cluster of its own, which goes when the study ends. Never deployed: see docs/cluster.md.
# The experiment must be in the image. For spot workers, add the selector from kuberay-cluster.yaml.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raydispatch-quickstart
spec:
  entrypoint: raydispatch run quickstart --out s3://my-bucket/study --address auto --set search.trials=1000
  runtimeEnvYAML: |
    env_vars: {RAY_JOB_STOP_WAIT_TIME_S: "90"}
  backoffLimit: 3 # after a lost head, a new cluster resumes the study
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          containers:
            - name: head
              image: &image registry.example.com/raydispatch:0.1.0
              envFrom: [{secretRef: {name: raydispatch-s3, optional: true}}]
              resources: {limits: {cpu: "2", memory: 8Gi}}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - {name: worker, image: *image, resources: {limits: {cpu: "15", memory: 28Gi}}}

# `kubectl apply -k packaging/kubernetes`. docs/containers.md says what to do first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nal
images:
  - name: nal
    newName: registry.example.org/nal # where you pushed the image
    newTag: 0.2.0
resources:
  - namespace.yaml
  - config.yaml
  - agent.yaml
  - controller.yaml
  - router.yaml
  - pool.yaml

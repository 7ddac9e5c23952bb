# The container image, and the checks that `make test` leaves out. See docs/containers.md.

IMAGE ?= localhost/nal:$(VERSION)

.PHONY: image test-image test-kubernetes

# IMAGE_FLAGS takes buildah's options, such as --build-arg BASE=debian:12-slim.
image:
	buildah build --tag $(IMAGE) $(IMAGE_FLAGS) .

# Needs root, to mount the image.
test-image: $(BUILD)/bin/nalctl
	@NAL_IMAGE=$(IMAGE) $(PYTHON) -m pytest tests/containers/check_image.py

# Takes kube-apiserver, kubectl and etcd from PATH.
test-kubernetes: $(BUILD)/bin/nalctl
	@$(PYTHON) -m pytest tests/containers/check_api_server.py

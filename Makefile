GO ?= go
SLABLAB := bin/slablab

.PHONY: build test lint clean

build:
	CGO_ENABLED=0 $(GO) build -o $(SLABLAB) ./cmd/slablab

test:
	$(GO) test ./...

lint:
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "not gofmt-formatted: $$unformatted"; exit 1; }
	$(GO) vet ./...
	golangci-lint run

clean:
	rm -rf bin dist out

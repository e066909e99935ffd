//go:build amd64 || arm64

package prefetch

// Lines fetches the cache line of each address. It has no other effect, whatever the address.
//
//go:noescape
func Lines(addresses ...uintptr)

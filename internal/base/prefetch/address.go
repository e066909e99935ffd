// Package prefetch asks the processor for memory that will soon be needed. Unlike
// a load, the request does not hold up the work that follows it.
package prefetch

import "unsafe"

// Address returns a pointer as Lines takes it.
func Address[T any](p *T) uintptr { return uintptr(unsafe.Pointer(p)) }

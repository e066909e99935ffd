package hashtable

import (
	"sync/atomic"
	"unsafe"

	"github.com/slablab/slablab/server/internal/item"
)

const (
	// PrefetchKeys is the most hashes that Prefetch takes.
	PrefetchKeys = 64
	// prefetchDepth covers nearly every chain of a table that is not overfull.
	prefetchDepth = 3
)

// Prefetch reads what a lookup of each hash will read, so that the processor has
// it at hand. It walks the chains side by side, with no branch on what it has
// just loaded, so the waits for memory overlap. No task may be running.
func (t *Table) Prefetch(hashes []uint32) {
	var links [PrefetchKeys]*item.Link
	var wanted [PrefetchKeys]uint32
	walks := copy(wanted[:], hashes)
	for i, hash := range wanted[:walks] {
		links[i] = t.bucket(hash)
		touch(unsafe.Pointer(links[i]))
		touch(unsafe.Pointer(t.Lock(hash)))
	}
	for range prefetchDepth {
		// Keep the walks whose link leads on, then those that have not found their item.
		left := 0
		for i, link := range links[:walks] {
			links[left], wanted[left] = link, wanted[i]
			left += count(*link != 0)
		}
		for i, link := range links[:left] {
			it := link.Get()
			links[i] = &it.Chain
			touch(unsafe.Pointer(it))
		}
		walks = 0
		for i, link := range links[:left] {
			it := (*item.Item)(unsafe.Pointer(link)) // Chain comes first
			touch(it.KeyEnd())
			links[walks], wanted[walks] = link, wanted[i]
			walks += count(it.Hash != wanted[i])
		}
	}
}

// touch is a load that the compiler keeps.
func touch(address unsafe.Pointer) { atomic.LoadUint32((*uint32)(address)) }

// count compiles to no branch.
func count(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

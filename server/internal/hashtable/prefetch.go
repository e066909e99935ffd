package hashtable

import (
	"sync/atomic"
	"unsafe"

	"github.com/slablab/slablab/server/internal/item"
)

// PrefetchKeys is the most hashes that Prefetch takes.
const PrefetchKeys = 64

// Prefetch reads what a lookup of each hash will read, so that the processor has
// it at hand. It takes the lookups a stage at a time, with no branch on what it
// has just loaded, so the waits for memory overlap. No task may be running.
func (t *Table) Prefetch(hashes []uint32) {
	hashes = hashes[:min(len(hashes), PrefetchKeys)]
	var buckets [PrefetchKeys]*bucket
	for i, hash := range hashes {
		buckets[i] = t.bucket(hash)
		touch(unsafe.Pointer(buckets[i]))
		touch(unsafe.Pointer(t.Lock(hash)))
	}
	var links [PrefetchKeys]*item.Link
	found := 0
	for i, hash := range hashes {
		candidates := buckets[i].candidates(hash)
		links[found] = &buckets[i].slots[min(firstSlot(candidates), slotsPerBucket-1)]
		found += count(candidates != 0)
	}
	for _, link := range links[:found] {
		touch(unsafe.Pointer(link.Get()))
	}
	for _, link := range links[:found] {
		touch(link.Get().KeyEnd())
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

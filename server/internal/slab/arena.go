package slab

import (
	"cmp"
	"slices"
	"unsafe"
)

const regionBytes = 16 << 20

// arena cuts blocks of any length out of mapped regions. A block that comes back
// joins its free neighbours, so that blocks of other lengths can use the space.
type arena struct {
	memory    Memory
	regions   []region
	freeBytes int
	// firstOpen is at or before the first region with free space.
	firstOpen int
}

type region struct {
	block []byte
	free  []extent // in order, and never touching
}

type extent struct{ from, to int }

// take returns the first free block that is long enough. Its contents are undefined.
func (a *arena) take(bytes int) ([]byte, error) {
	for i := a.firstOpen; i < len(a.regions); i++ {
		r := &a.regions[i]
		if block := r.take(bytes); block != nil {
			a.freeBytes -= bytes
			return block, nil
		}
		if i == a.firstOpen && len(r.free) == 0 {
			a.firstOpen++
		}
	}
	block, err := a.memory.Map(regionBytes)
	if err != nil {
		return nil, err
	}
	a.regions, a.freeBytes = append(a.regions, region{block, []extent{{0, regionBytes}}}), a.freeBytes+regionBytes
	return a.take(bytes)
}

func (r *region) take(bytes int) []byte {
	at := slices.IndexFunc(r.free, func(e extent) bool { return e.to-e.from >= bytes })
	if at < 0 {
		return nil
	}
	e := &r.free[at]
	block := r.block[e.from:][:bytes:bytes]
	if e.from += bytes; e.from == e.to {
		r.free = slices.Delete(r.free, at, at+1)
	}
	return block
}

// give takes a block back. A region's worth of free space stays ready for use, and
// the rest goes back to the system.
func (a *arena) give(block []byte) {
	i := slices.IndexFunc(a.regions, func(r region) bool { return r.offsetOf(block) < regionBytes })
	r := &a.regions[i]
	r.give(extent{int(r.offsetOf(block)), int(r.offsetOf(block)) + len(block)})
	a.freeBytes, a.firstOpen = a.freeBytes+len(block), min(a.firstOpen, i)
	switch {
	case r.free[0] == extent{0, regionBytes} && a.freeBytes > regionBytes+regionBytes/2:
		a.memory.Unmap(r.block)
		a.regions, a.freeBytes = slices.Delete(a.regions, i, i+1), a.freeBytes-regionBytes
	case a.freeBytes > 2*regionBytes:
		a.memory.Discard(block)
	}
}

func (r *region) offsetOf(block []byte) uintptr {
	return uintptr(unsafe.Pointer(&block[0])) - uintptr(unsafe.Pointer(&r.block[0]))
}

func (r *region) give(e extent) {
	from, _ := slices.BinarySearchFunc(r.free, e, func(a, b extent) int { return cmp.Compare(a.from, b.from) })
	to := from
	if to < len(r.free) && r.free[to].from == e.to {
		e.to, to = r.free[to].to, to+1
	}
	if from > 0 && r.free[from-1].to == e.from {
		e.from, from = r.free[from-1].from, from-1
	}
	r.free = slices.Replace(r.free, from, to, e)
}

func (a *arena) close() {
	for _, r := range a.regions {
		a.memory.Unmap(r.block)
	}
	*a = arena{memory: a.memory}
}

//go:build linux || darwin

package live

import (
	"slices"
	"sync"
	"sync/atomic"
)

const socketsPerPage = 512

// A socketTable finds the adopted sockets by descriptor. The workers share one,
// because descriptors are the process's: a table for each would be mostly empty.
// It grows by pages, which never move, so finding takes no lock.
type socketTable struct {
	growing sync.Mutex
	pages   atomic.Pointer[[]*socketPage]
}

type socketPage [socketsPerPage]atomic.Pointer[socket]

// at returns a descriptor's place.
func (t *socketTable) at(fd int) *atomic.Pointer[socket] {
	pages := t.pages.Load()
	if pages == nil || fd/socketsPerPage >= len(*pages) {
		pages = t.grow(fd/socketsPerPage + 1)
	}
	return &(*pages)[fd/socketsPerPage][fd%socketsPerPage]
}

func (t *socketTable) grow(count int) *[]*socketPage {
	t.growing.Lock()
	defer t.growing.Unlock()
	var pages []*socketPage
	if old := t.pages.Load(); old != nil {
		pages = slices.Clone(*old)
	}
	for len(pages) < count {
		pages = append(pages, new(socketPage))
	}
	t.pages.Store(&pages)
	return &pages
}

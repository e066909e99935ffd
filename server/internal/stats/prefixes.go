package stats

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// maxPrefixes bounds what clients' keys can make the table hold.
const maxPrefixes = 100_000

// Prefixes is "stats detail": counts by the part of the key before a delimiter.
// It takes one lock for every command while it is on, as memcached's does.
type Prefixes struct {
	On        atomic.Bool
	delimiter byte

	mu     sync.Mutex
	counts map[string]*PrefixCounts
}

// PrefixCounts is the commands of one prefix.
type PrefixCounts struct{ Gets, Hits, Sets, Deletes int64 }

// Add counts commands on a key.
func (p *Prefixes) Add(key []byte, more PrefixCounts) {
	end := bytes.IndexByte(key, p.delimiter)
	if end < 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	counts := p.counts[string(key[:end])]
	if counts == nil {
		if len(p.counts) == maxPrefixes {
			return
		}
		counts = &PrefixCounts{}
		p.counts[string(key[:end])] = counts
	}
	counts.Gets += more.Gets
	counts.Hits += more.Hits
	counts.Sets += more.Sets
	counts.Deletes += more.Deletes
}

// AppendDump appends the reply of "stats detail dump".
func (p *Prefixes) AppendDump(text []byte) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, prefix := range slices.Sorted(maps.Keys(p.counts)) {
		c := p.counts[prefix]
		text = fmt.Appendf(text, "PREFIX %s get %d hit %d set %d del %d\r\n", prefix, c.Gets, c.Hits, c.Sets, c.Deletes)
	}
	return append(text, "END\r\n"...)
}

func (p *Prefixes) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.counts = map[string]*PrefixCounts{}
}

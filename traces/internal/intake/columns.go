package intake

import (
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/zeebo/xxh3"
)

// TellColumns logs which column is taken for what, unless the file before had the same.
func (in *Intake) TellColumns(columns string) {
	if in.Log != nil && columns != in.columns {
		fmt.Fprintf(in.Log, "columns of %s: %s\n", in.path, columns)
	}
	in.columns = columns
}

// maxWatchedKeys bounds the wait for a key that repeats.
const maxWatchedKeys = 1 << 18

// repeats waits for the first key that is seen twice. A trace with none has probably had another column taken for its key.
type repeats struct {
	doubt string
	seen  map[uint64]struct{}
	keys  int
	reads int
	found bool
}

// DoubtKey sets the question to ask if no key repeats.
func (in *Intake) DoubtKey(doubt string) { in.repeats.doubt = doubt }

// WatchForRepeat notes a row's key, and reports whether further keys are wanted.
func (in *Intake) WatchForRepeat(key []byte, isRead, repeated bool) bool {
	r := &in.repeats
	if r.found || r.keys == maxWatchedKeys {
		r.seen = nil
		return false
	}
	if r.seen == nil {
		r.seen = map[uint64]struct{}{}
	}
	r.seen[xxh3.Hash(key)] = struct{}{}
	if r.keys++; isRead {
		r.reads++
	}
	r.found = repeated || len(r.seen) < r.keys
	return true
}

// warning is silent about a few rows, and about the stores that fill a cache.
func (r *repeats) warning() (string, bool) {
	return fmt.Sprintf("no key repeats in the first %s rows, so every read of them misses: %s", humanize.Comma(int64(r.keys)), r.doubt), !r.found && r.reads >= 3
}

package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/slablab/slablab/internal/base/readahead"
	"github.com/slablab/slablab/sim/internal/sample"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	// readRows stay in the processor's cache while they are planned.
	readRows = 256
	// batchRows is enough to pay for waking another thread.
	batchRows       = 8192
	batchesInFlight = 4

	maxKeyBytes   = 250
	maxValueBytes = 1 << 30
	// maxGap and maxSpan catch times in the wrong unit, and keep the server's
	// 32-bit clock in range.
	maxGap  = 366 * day
	maxSpan = 20 * maxGap
)

// batch is a run of rows: planned, or for sampled replays sifted. It owns their keys.
type batch struct {
	commands []play.Command
	sifted   []sample.Row
	keys     readahead.Bytes
}

// feed reads, checks and plans the trace. None of that depends on a server, so it
// has a goroutine of its own and takes no part in the order of events.
type feed struct {
	reader      traces.Reader
	warmupNanos int64
	// Sampled replays share the census, and have a script each. Others share the script.
	census *sample.Census
	script *play.Script

	space                 [readRows]traces.Request
	rows                  int64
	firstNanos, lastNanos int64
	// countedRows and countedReads are those after the warm-up, sampled or not.
	countedRows, countedReads int64
}

func (f *feed) fill(ctx context.Context, b *batch) error {
	b.commands, b.sifted, b.keys = b.commands[:0], b.sifted[:0], b.keys[:0]
	for len(b.commands)+len(b.sifted) < batchRows && ctx.Err() == nil {
		n, err := f.reader.Read(f.space[:])
		if err != nil {
			return err
		}
		rows := f.space[:n]
		for i := range rows {
			if err := f.admit(&rows[i]); err != nil {
				return fmt.Errorf("request %d of the trace %w", f.rows, err)
			}
		}
		if f.census != nil {
			f.sift(rows, b)
		} else {
			f.plan(rows, b)
		}
	}
	return nil
}

func (f *feed) plan(rows []traces.Request, b *batch) {
	from := len(b.commands)
	b.commands = slices.Grow(b.commands, len(rows))[:from+len(rows)]
	for i := range rows {
		c := &b.commands[from+i]
		f.script.Plan(&rows[i], c)
		c.Key = b.keys.Keep(c.Key)
	}
}

func (f *feed) sift(rows []traces.Request, b *batch) {
	from := len(b.sifted)
	b.sifted = f.census.Sift(b.sifted, rows)
	for i := from; i < len(b.sifted); i++ {
		b.sifted[i].Key = b.keys.Keep(b.sifted[i].Key)
	}
}

// admit checks and counts a row, and makes its time count from the first row's.
// The readers of package traces pass these checks; a caller's own might not.
func (f *feed) admit(row *traces.Request) error {
	if f.rows++; f.rows == 1 {
		f.firstNanos = row.TimeNanos
	}
	row.TimeNanos -= f.firstNanos
	gap := time.Duration(row.TimeNanos - f.lastNanos)
	f.lastNanos = row.TimeNanos
	switch {
	case gap < 0:
		return fmt.Errorf("is %v earlier than the one before; sort the trace by time", -gap)
	case gap > maxGap:
		return fmt.Errorf("comes %d days after the one before, and the limit is %d; check the unit of its times (--time-unit), or end it earlier (--limit)",
			gap/day, maxGap/day)
	case row.TimeNanos > int64(maxSpan):
		return fmt.Errorf("comes more than %d years after the first; check the unit of its times (--time-unit)", maxSpan/maxGap)
	case int(row.Op) >= Ops:
		return fmt.Errorf("has the unknown operation %d", row.Op)
	case len(row.Key) > maxKeyBytes || len(row.Key) == 0 && row.Op != traces.Flush || !isSendable(row.Key):
		return fmt.Errorf("has the key %.40q; a key has 1 to %d bytes, and no space or control character", row.Key, maxKeyBytes)
	case row.ValueBytes > maxValueBytes:
		return fmt.Errorf("has a value of %d bytes, and the limit is 1 GiB", row.ValueBytes)
	}
	if row.TimeNanos >= f.warmupNanos {
		f.countedRows++
		if row.Op.IsRead() {
			f.countedReads++
		}
	}
	return nil
}

// isSendable reports whether no byte of key is a space or below.
func isSendable(key []byte) bool {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; len(key) >= 8; key = key[8:] {
		// Subtracting 0x21 sets the top bit of a byte that lacked it only if some byte is lower.
		if word := binary.LittleEndian.Uint64(key); (word-ones*(' '+1))&^word&tops != 0 {
			return false
		}
	}
	for _, b := range key {
		if b <= ' ' {
			return false
		}
	}
	return true
}

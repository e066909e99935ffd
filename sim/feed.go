package sim

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	batchRows       = 2048
	batchesInFlight = 4

	maxKeyBytes   = 250
	maxValueBytes = 1 << 30
	// maxGap and maxSpan catch times in the wrong unit, and keep the server's
	// 32-bit clock in range.
	maxGap  = 366 * day
	maxSpan = 20 * maxGap
)

// batch is a run of planned rows. It owns their keys.
type batch struct {
	commands []play.Command
	keys     []byte
}

// feed reads, checks, samples and plans the trace on a goroutine of its own.
// None of that depends on the server, so it takes no part in the order of
// events. The fields below full belong to that goroutine until full is closed.
type feed struct {
	empty, full chan *batch

	reader      traces.Reader
	script      *play.Script
	sampler     sampler
	warmupNanos int64

	rows                  int64
	firstNanos, lastNanos int64
	// countedRows and countedReads are those after the warm-up, sampled or not.
	countedRows, countedReads int64
	err                       error
}

// start begins to fill f.full, which is closed at the end of the trace, on an
// error or when ctx is done. Batches go back on f.empty.
func (f *feed) start(ctx context.Context) {
	f.empty, f.full = make(chan *batch, batchesInFlight), make(chan *batch, batchesInFlight)
	for range batchesInFlight {
		f.empty <- new(batch)
	}
	go func() {
		defer close(f.full)
		f.err = f.run(ctx)
	}()
}

func (f *feed) run(ctx context.Context) error {
	rows := make([]traces.Request, batchRows)
	for {
		n, err := f.reader.Read(rows)
		switch {
		case ctx.Err() != nil: // Ctrl-C also ends a pipe, which must not pass for the end of the trace
			return ctx.Err()
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		select {
		case b := <-f.empty:
			if err := f.plan(rows[:n], b); err != nil {
				return err
			}
			f.full <- b
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *feed) plan(rows []traces.Request, b *batch) error {
	keyBytes := 0
	for i := range rows {
		keyBytes += min(len(rows[i].Key), maxKeyBytes)
	}
	if cap(b.keys) < keyBytes {
		b.keys = make([]byte, 0, keyBytes+keyBytes/4)
	}
	if cap(b.commands) < len(rows) {
		b.commands = make([]play.Command, len(rows))
	}
	keys, commands, planned := b.keys[:0], b.commands[:len(rows)], 0
	for i := range rows {
		row := &rows[i]
		if err := f.admit(row); err != nil {
			return fmt.Errorf("request %d of the trace %w", f.rows, err)
		}
		if f.sampler.share != 0 && !f.sampler.keeps(row) {
			continue
		}
		c := &commands[planned]
		f.script.Plan(row, c)
		keys = append(keys, row.Key...)
		c.Key = keys[len(keys)-len(row.Key):]
		planned++
	}
	b.commands = commands[:planned]
	return nil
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

package player

import (
	"context"
	"errors"
	"io"

	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

// Small batches keep the reader from taking a core for long at a time.
const (
	batchRows    = 256
	batchesAhead = 16
	maxKeyBytes  = 250
)

type batch struct {
	commands []play.Command
	keys     []byte
	err      error
}

// feed reads and plans the trace on a goroutine of its own, so that a slow
// decompressor or disk does not delay a request.
type feed struct {
	full, empty chan *batch
	cancel      context.CancelFunc

	current *batch
	next    int
	// err is why the feed ended early.
	err error
}

func startFeed(ctx context.Context, trace traces.Reader, options play.Options) *feed {
	f := &feed{full: make(chan *batch, batchesAhead), empty: make(chan *batch, batchesAhead)}
	for range batchesAhead - 1 {
		f.empty <- new(batch)
	}
	f.current = new(batch)
	ctx, f.cancel = context.WithCancel(ctx)
	go f.produce(ctx, trace, play.NewScript(options))
	return f
}

func (f *feed) produce(ctx context.Context, trace traces.Reader, script *play.Script) {
	defer close(f.full)
	rows := make([]traces.Request, batchRows)
	for {
		var b *batch
		select {
		case b = <-f.empty:
		case <-ctx.Done():
			f.full <- &batch{err: ctx.Err()} // the consumer's own batch leaves room
			return
		}
		n, err := trace.Read(rows)
		if errors.Is(err, io.EOF) {
			return
		}
		b.commands, b.keys, b.err = b.commands[:0], b.keys[:0], err
		for i := range n {
			start := len(b.keys)
			b.keys = append(b.keys, rows[i].Key...)
			rows[i].Key = b.keys[start:]
			b.commands = append(b.commands, play.Command{})
			script.Plan(&rows[i], &b.commands[i])
		}
		if f.full <- b; err != nil {
			return
		}
	}
}

// peek returns the next command, or nil at the end. It is valid until advance.
func (f *feed) peek() *play.Command {
	for f.current != nil && f.next == len(f.current.commands) {
		f.err = f.current.err
		if f.err == nil {
			f.empty <- f.current
		}
		f.current, f.next = <-f.full, 0
	}
	if f.current == nil {
		return nil
	}
	return &f.current.commands[f.next]
}

func (f *feed) advance() { f.next++ }

// stop returns once the trace is no longer being read.
func (f *feed) stop() {
	f.cancel()
	for range f.full { //nolint:revive // only draining
	}
}

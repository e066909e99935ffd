package player

import (
	"context"
	"slices"

	"github.com/slablab/slablab/internal/base/readahead"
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
	keys     readahead.Bytes
}

// feed reads and plans the trace on a goroutine of its own, so that a slow
// decompressor or disk does not delay a request.
type feed struct {
	batches *readahead.Feed[batch]
	// commands is the rest of the batch in hand.
	commands []play.Command
	// err is why the feed ended early.
	err error
}

func startFeed(ctx context.Context, trace traces.Reader, options play.Options) *feed {
	script, rows := play.NewScript(options), make([]traces.Request, batchRows)
	return &feed{batches: readahead.Start(ctx, batchesAhead, 1, func(_ context.Context, b *batch) error {
		n, err := trace.Read(rows)
		b.commands, b.keys = slices.Grow(b.commands[:0], n)[:n], b.keys[:0]
		for i := range n {
			rows[i].Key = b.keys.Keep(rows[i].Key)
			script.Plan(&rows[i], &b.commands[i])
		}
		return err
	})}
}

// peek returns the next command, or nil at the end. It is valid until advance.
func (f *feed) peek() *play.Command {
	for len(f.commands) == 0 {
		b := f.batches.Reader(0).Next()
		if b == nil {
			f.err = f.batches.Stop()
			return nil
		}
		f.commands = b.commands
	}
	return &f.commands[0]
}

func (f *feed) advance() { f.commands = f.commands[1:] }

// stop returns once the trace is no longer being read.
func (f *feed) stop() { _ = f.batches.Stop() }

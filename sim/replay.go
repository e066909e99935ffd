package sim

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/slablab/slablab/internal/base/readahead"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/internal/sample"
	"github.com/slablab/slablab/sim/internal/vnet"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	// maxConnections is the most that a replay opens. Further clients share them.
	maxConnections = 1000
	// forgottenTTLsToMention is too few to change the result of a trace with millions of keys.
	forgottenTTLsToMention = 10_000
)

// Replay plays a trace against a new server under virtual time. It reads the
// trace on another goroutine, and is done with it, and with the server's memory,
// when it returns. Any number of replays may run at once.
//
// A run that has no request to count is an error.
func Replay(ctx context.Context, trace traces.Reader, options Options) (*Result, error) {
	results, err := ReplayAll(ctx, trace, []Options{options})
	if err != nil {
		return nil, err
	}
	return results[0], nil
}

// ReplayAll returns what Replay would for each of the options, and reads the trace
// only once. The servers run at once, on all processors, and the first failure ends them all.
//
// The options must agree in Warmup, Fill, FillTTL and -c, and either all sample or
// none. Those that sample must also agree in SampleSeed, and in having a Start.
func ReplayAll(ctx context.Context, trace traces.Reader, options []Options) ([]*Result, error) {
	worlds := make([]*world, len(options))
	for i, o := range options {
		if err := o.check(); err != nil {
			return nil, err
		}
		if err := o.checkAgreesWith(&options[0]); err != nil {
			return nil, fmt.Errorf("replay %d %w, so they cannot share a reading of the trace", i+1, err)
		}
		w, err := newWorld(o)
		if err != nil {
			return nil, err
		}
		defer w.server.Close()
		worlds[i] = w
	}
	if len(worlds) == 0 {
		return nil, nil
	}
	rows := &feed{reader: trace, warmupNanos: int64(options[0].Warmup), script: play.NewScript(options[0].script())}
	if options[0].isSampled() {
		var err error
		if rows.census, err = newCensus(&options[0], worlds); err != nil {
			return nil, err
		}
		defer rows.census.Close()
	}
	if err := playAll(ctx, worlds, rows); err != nil {
		return nil, err
	}
	results := make([]*Result, len(worlds))
	for i, w := range worlds {
		var err error
		if results[i], err = w.finish(rows); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// connectionsFor returns the number of connections that -c leaves room for.
func connectionsFor(config server.Config) int {
	// The server turns away a descriptor of -c less one.
	return min(config.MaxConnections()-1-vnet.FirstDescriptor, maxConnections)
}

// forReplay returns config without the flags that concern real sockets and access.
func forReplay(config server.Config) (server.Config, error) {
	// A limit on socket buffers would drop requests that a real client would send again.
	return config.WithoutLiveOnly().With("-o", "read_buf_mem_limit=0")
}

func playAll(ctx context.Context, worlds []*world, rows *feed) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	batches := readahead.Start(ctx, batchesInFlight, len(worlds), rows.fill)
	playOne := func(i int) {
		if err := worlds[i].playAll(ctx, batches.Reader(i)); err != nil {
			fail(err)
		}
	}
	var others sync.WaitGroup
	for i := 1; i < len(worlds); i++ {
		others.Go(func() { playOne(i) })
	}
	playOne(0)
	others.Wait()
	err := batches.Stop()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (w *world) playAll(ctx context.Context, batches *readahead.Reader[batch]) error {
	if w.start != nil {
		w.restore(w.start)
	}
	for w.err == nil {
		b := batches.Next()
		if b == nil {
			w.drain()
			w.checkHealth(ctx)
			break
		}
		var weights []sample.Weight
		commands := b.commands
		if w.sampling != nil {
			commands, weights = w.sampling.script.Plan(b.sifted)
		}
		w.play(ctx, commands, weights)
	}
	return w.err
}

func (w *world) finish(rows *feed) (*Result, error) {
	switch {
	case rows.rows == 0:
		return nil, errors.New("the trace has no requests")
	case rows.countedRows == 0:
		return nil, fmt.Errorf("no request is left after the warm-up of %v: the trace lasts %v; shorten --warmup",
			time.Duration(rows.warmupNanos), time.Duration(rows.lastNanos).Round(time.Millisecond))
	case !w.counting:
		return nil, fmt.Errorf("none of the %d requests to count is in the sample; sample more, or not at all", rows.countedRows)
	}
	result, err := w.ledger.finish(w.elapsed())
	if err != nil {
		return nil, err
	}
	result.Digest, result.Direct, result.TraceReads = w.digest.String(), w.direct != nil, rows.countedReads
	result.Uncalibrated = !result.Direct && !w.cost.IsCalibrated()
	result.UncalibratedFlash = w.device != nil && w.cost.Flash == nil
	result.HeldBack = time.Duration(w.mostHeldNanos)
	script := rows.script
	if w.sampling != nil {
		w.sampling.conclude(result, rows)
		script = w.sampling.commands
	}
	result.Warnings = warnings(w, script)
	return result, nil
}

func warnings(w *world, script *play.Script) (list []string) {
	if w.mostHeldNanos > 0 {
		list = append(list, fmt.Sprintf("the modelled server could not keep up with the trace, so requests were held back by up to %v: "+
			"latency is understated, and items aged more than in the trace; raise -t, or check the trace's rate and the latency profile",
			time.Duration(w.mostHeldNanos).Round(time.Microsecond)))
	}
	if forgotten := script.ForgottenTTLs(); forgotten >= forgottenTTLsToMention {
		list = append(list, fmt.Sprintf("the trace writes more keys than replay can remember TTLs for: %d were forgotten, "+
			"and a fill of such a key gets --fill-ttl; --sample lowers the number of keys", forgotten))
	}
	return list
}

package sim

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/slablab/slablab/server"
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
	if err := options.check(); err != nil {
		return nil, err
	}
	config, connections, err := forReplay(options.Server)
	if err != nil {
		return nil, err
	}
	rows := &feed{
		reader: trace, warmupNanos: int64(options.Warmup),
		script: play.NewScript(play.Options{Fill: options.Fill, FillTTL: options.FillTTL, Connections: connections}),
	}
	if options.Server, rows.sampler, err = scaleDown(config, options.Sample); err != nil {
		return nil, err
	}
	options.Sample = rows.sampler.share
	w, err := newWorld(&options, connections)
	if err != nil {
		return nil, err
	}
	defer w.server.Close()
	if options.Start != nil {
		w.restore(options.Start, rows.sampler)
	}

	if err := playAll(ctx, w, rows); err != nil {
		return nil, err
	}
	if err := checkCounted(w, rows); err != nil {
		return nil, err
	}
	result, err := w.ledger.finish(w.elapsed())
	if err != nil {
		return nil, err
	}
	result.Digest, result.Sample, result.TraceReads = w.digest.String(), options.Sample, rows.countedReads
	result.Direct, result.Warnings = options.Direct, warnings(w, rows)
	return result, nil
}

// forReplay returns config without the flags that concern real sockets and
// access, and the number of connections that its -c leaves room for.
func forReplay(config server.Config) (_ server.Config, connections int, err error) {
	connLimit := config.MaxConnections()
	// The server turns away a descriptor of -c less one.
	if connections = min(connLimit-1-vnet.FirstDescriptor, maxConnections); connections < 1 {
		return config, 0, fmt.Errorf("-c %d leaves no room for a connection; raise it", connLimit)
	}
	// A limit on socket buffers would drop requests that a real client would send again.
	config, err = config.WithoutLiveOnly().With("-o", "read_buf_mem_limit=0")
	return config, connections, err
}

func playAll(ctx context.Context, w *world, rows *feed) error {
	feeding, stop := context.WithCancel(ctx)
	defer stop()
	rows.start(feeding)
	for b := range rows.full {
		if w.direct {
			w.playDirectly(ctx, b.commands)
		} else {
			w.play(ctx, b.commands)
		}
		if w.err != nil {
			stop()
		}
		rows.empty <- b
	}
	if w.err != nil {
		return w.err
	}
	if rows.err != nil {
		return rows.err
	}
	w.drain()
	w.checkHealth(ctx)
	return w.err
}

func checkCounted(w *world, rows *feed) error {
	switch {
	case rows.rows == 0:
		return errors.New("the trace has no requests")
	case rows.countedRows == 0:
		return fmt.Errorf("no request is left after the warm-up of %v: the trace lasts %v; shorten --warmup",
			time.Duration(rows.warmupNanos), time.Duration(rows.lastNanos).Round(time.Millisecond))
	case !w.counting:
		return fmt.Errorf("none of the %d requests to count is in the sample; sample more, or not at all", rows.countedRows)
	}
	return nil
}

func warnings(w *world, rows *feed) (list []string) {
	if w.mostHeldNanos > 0 {
		list = append(list, fmt.Sprintf("the modelled server could not keep up with the trace, so requests were held back by up to %v: "+
			"latency is understated, and items aged more than in the trace; raise -t, or check the trace's rate and the latency profile",
			time.Duration(w.mostHeldNanos).Round(time.Microsecond)))
	}
	if forgotten := rows.script.ForgottenTTLs(); forgotten >= forgottenTTLsToMention {
		list = append(list, fmt.Sprintf("the trace writes more keys than replay can remember TTLs for: %d were forgotten, "+
			"and a fill of such a key gets --fill-ttl; --sample lowers the number of keys", forgotten))
	}
	return list
}

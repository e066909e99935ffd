package sim

import (
	"math"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/internal/sample"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

// serverOps is what the server makes of the line that play.Command sends for an operation.
var serverOps = [Ops]server.Op{
	traces.Get: server.Get, traces.Gets: server.Gets, traces.Set: server.Set, traces.Add: server.Add,
	traces.Replace: server.Replace, traces.Append: server.Append, traces.Prepend: server.Prepend,
	traces.Cas: server.Replace, traces.Delete: server.Delete, traces.Incr: server.Incr, traces.Decr: server.Decr,
	traces.Touch: server.Touch, traces.Gat: server.GetAndTouch, traces.Flush: server.Flush,
}

// keptValues holds what a server keeps of a value of each length, up to the longest.
var keptValues = func() (values [server.KeptValueBytes + 1][]byte) {
	for length := range values {
		c := play.Command{Request: traces.Request{ValueBytes: uint32(length)}}
		values[length] = c.AppendValue(nil, 0, length)
	}
	return values
}()

// directClient is the part of the world that hands typed requests to the server.
type directClient struct {
	typed server.Request
	// workers spreads the connections as the dispatcher would, since each worker has
	// its own bounded queue of bumps.
	workers [maxConnections]uint16
}

func newDirectClient(workers int) *directClient {
	d := new(directClient)
	for connection := range d.workers {
		d.workers[connection] = uint16(connection % workers)
	}
	return d
}

// serveDirectly serves a command, and its fill, at once. No time passes in a
// request, so the background tasks run only between rows.
func (w *world) serveDirectly(c *play.Command, weight sample.Weight) {
	found := w.serve(c, weight.IsExtra, false) == server.Found
	if w.sampling != nil {
		w.sampling.estimate.Add(weight, found)
	}
	if c.Refills && !found {
		fill := *c
		fill.BecomeFill()
		w.serve(&fill, weight.IsExtra, true)
	}
}

func (w *world) serve(c *play.Command, isExtra, isFill bool) server.Status {
	r := &w.direct.typed
	r.Op, r.Key, r.KeyHash, r.Exptime = serverOps[c.Op], c.Key, c.KeyHash, 0
	r.ClientFlags, r.ValueBytes, r.Value = c.Flags, int(c.ValueBytes), keptValues[min(c.ValueBytes, server.KeptValueBytes)]
	if c.TTLSeconds != 0 {
		r.Exptime = c.Exptime(w.unixSeconds())
	}
	if r.Number = 1; c.Op == traces.Cas && c.Outcome == traces.Miss {
		r.Op, r.Number = server.CAS, math.MaxUint64
	}
	worker := int(w.direct.workers[c.Connection])
	reply := w.server.Do(worker, r)

	w.digest.addReply(w.nowNanos, reply.Status)
	if isExtra {
		return reply.Status
	}
	if open := &w.ledger.open; isFill {
		open.Fills++
	} else {
		open.countRequest(c.Op, reply.Status, reply.Class, reply.Flash)
	}
	if w.events != nil && w.err == nil {
		w.requestEvent = RequestEvent{
			Time: w.elapsed(), Warmup: !w.counting, Fill: isFill, Op: c.Op, Status: reply.Status, Key: c.Key,
			Connection: int(c.Connection), Worker: worker, Class: reply.Class, ValueBytes: movedBytes(c, reply.Status, reply.ValueBytes),
		}
		w.fail(w.events.WriteRequest(&w.requestEvent))
	}
	return reply.Status
}

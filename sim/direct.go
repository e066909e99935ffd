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

// serveDirectly serves a command, and its fill, at once. No time passes in a
// request, so the background tasks run only between rows.
func (w *world) serveDirectly(command *play.Command, weight sample.Weight) {
	status := w.serve(command, weight, false)
	if w.sampling != nil {
		w.sampling.estimate.Add(weight, status == server.Found)
	}
	if command.Refills && status != server.Found {
		fill := command.Fill()
		w.serve(&fill, weight, true)
	}
}

func (w *world) serve(c *play.Command, weight sample.Weight, isFill bool) server.Status {
	r := &w.typed
	r.Op, r.Key, r.Exptime, r.Number = serverOps[c.Op], c.Key, 0, 0
	if c.TTLSeconds != 0 {
		r.Exptime = c.Exptime(w.unixSeconds())
	}
	switch {
	case c.Op.IsStore():
		r.ClientFlags, r.ValueBytes = c.Flags, int(c.ValueBytes)
		r.Value = c.AppendValue(r.Value[:0], 0, min(r.ValueBytes, server.KeptValueBytes))
		if c.Op == traces.Cas && c.Outcome == traces.Miss {
			r.Op, r.Number = server.CAS, math.MaxUint64
		}
	case c.Op == traces.Incr, c.Op == traces.Decr:
		r.Number = 1
	}
	// Each worker has its own bounded queue of bumps, so the load is spread as connections would.
	worker := int(uint32(c.Connection) % uint32(len(w.busyUntilNanos)))
	reply := w.server.Do(worker, r)

	w.digest.addReply(w.nowNanos, reply.Status)
	if weight.IsExtra {
		return reply.Status
	}
	if open := &w.ledger.open; isFill {
		open.Fills++
	} else {
		open.countRequest(c.Op, reply.Status, reply.Class)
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

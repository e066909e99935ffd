package sim

import (
	"context"
	"fmt"
	"time"
	"unsafe"

	"github.com/slablab/slablab/internal/base/fifo"
	"github.com/slablab/slablab/internal/base/prefetch"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/internal/sample"
	"github.com/slablab/slablab/sim/internal/vnet"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	// maxWaiting bounds the requests in flight. At that many the trace is held back.
	maxWaiting = 1 << 14
	// These size the table of keys in flight. Keys that share an entry split a
	// multi-get, which costs turns; older profiles keep that, and so their digests.
	fewRoutes, manyRoutes = 1 << 10, 1 << 15
	// prefetchRows take about as long to serve as memory takes to answer.
	prefetchRows = 4
)

// request is a command on its way: waiting as a fill, or in a connection's list.
type request struct {
	play.Command
	weight sample.Weight
	// arrivalNanos is when it reaches the server.
	arrivalNanos int64
	// flashNanos is how long it has waited for flash, and pausedBeforeNanos how long
	// its worker had been paused, in all, when it arrived.
	flashNanos, pausedBeforeNanos int64
	// movedBytes is the size of the value sent or found.
	movedBytes            uint32
	class                 uint8
	status                server.Status
	fill, warmup, onFlash bool
	keyStorage            [maxKeyBytes]byte
}

// route keeps the requests of a key in the trace's order. While one is unserved,
// the later ones follow it on its connection. Keys whose hashes share a route
// are treated as one, which only moves a request to another connection.
type route struct {
	connection, unserved uint16
	// fills counts those that are not sent yet.
	fills uint16
}

// clients is the part of the world that sends the trace's requests. Arrivals are
// open-loop: they wait for no reply, until maxWaiting requests are in flight.
type clients struct {
	connections []connection
	listener    vnet.Listener
	keepValues  bool

	// waiting counts the requests that are not complete, unsent fills included.
	waiting int
	fills   fifo.Queue[request] // in order of arrival
	spares  fifo.Spares[request]
	// lastSent is the request that a multi-get's next key may join.
	lastSent      *request
	mostHeldNanos int64

	// answered is what the running worker has answered in this turn, on served.
	answered  []*request
	served    *connection
	burstSent bool
	// awaitsFlash says that the turn began a wait for flash, and resumed that it ended one.
	awaitsFlash, resumed bool

	routes []route
}

func (w *world) prepareClients(connections int, keepValues bool) {
	w.connections, w.keepValues = make([]connection, connections), keepValues
	if w.routes = make([]route, fewRoutes); w.cost.machine != nil {
		w.routes = make([]route, manyRoutes)
	}
	for i := range w.connections {
		w.connections[i] = connection{world: w, Name: vnet.Name(vnet.FirstDescriptor + i)}
	}
}

func (c *clients) routeOf(r *request) *route { return &c.routes[int(r.KeyHash>>32)&(len(c.routes)-1)] }

// play sends commands, each at its time. Only a sample's have weights.
func (w *world) play(ctx context.Context, commands []play.Command, weights []sample.Weight) {
	var weight sample.Weight
	for i := 0; i < len(commands) && w.err == nil; i++ {
		if i%prefetchRows == 0 {
			w.prefetch(commands[i:])
		}
		command := &commands[i]
		if !command.Continues && !w.slipTo(w.pace.apply(command.TimeNanos)) {
			w.approach(ctx, command.TimeNanos)
		}
		if weights != nil {
			if weight = weights[i]; w.sampling.leavesOut(weight) {
				continue
			}
		}
		if w.direct != nil {
			w.serveDirectly(command, weight)
		} else {
			w.offer(command, weight)
		}
	}
	w.checkHealth(ctx)
}

// offer sends a command as soon as the server may have it.
func (w *world) offer(command *play.Command, weight sample.Weight) {
	if w.waiting >= maxWaiting {
		w.serveDownTo(maxWaiting - 1)
		w.mostHeldNanos = max(w.mostHeldNanos, w.nowNanos-w.originNanos-w.pace.apply(command.TimeNanos))
	}
	if command.Op == traces.Flush { // it concerns every key, so nothing may pass it
		w.drain()
		w.arrive(command, weight)
		w.drain()
	} else {
		w.arrive(command, weight)
	}
}

// prefetch tells the server of the next keys. Finding an item is mostly waiting
// for memory: this way its bucket comes two turns ahead, and the item one.
func (w *world) prefetch(commands []play.Command) {
	var hashes [prefetchRows]uint64
	if len(commands) < 3*prefetchRows {
		return
	}
	for i := range hashes {
		hashes[i] = commands[2*prefetchRows+i].KeyHash
	}
	w.server.Prefetch(hashes[:])
	// The commands are in another processor's cache.
	const commandsAhead, keysAhead, line = 2048, 512, 64
	at := prefetch.Address(&commands[0]) + commandsAhead
	prefetch.Lines(at, at+line, at+2*line, at+3*line, at+4*line, prefetch.Address(unsafe.SliceData(commands[0].Key))+keysAhead)
}

// slipTo is approach for the usual row, before which nothing else happens. It
// reports false, and does nothing, for any other.
func (w *world) slipTo(elapsedNanos int64) bool {
	nanos := w.originNanos + elapsedNanos
	if nanos >= w.queue.Next() || elapsedNanos >= w.stillNanos {
		return false
	}
	w.nowNanos = max(w.nowNanos, nanos)
	return true
}

// approach runs the world up to the time of the next row.
func (w *world) approach(ctx context.Context, traceNanos int64) {
	if !w.counting && traceNanos >= w.warmupNanos {
		if w.counting = true; w.warmupNanos > 0 {
			w.approach(ctx, w.warmupNanos)
			w.ledger.endWarmup(w.elapsed())
		}
	}
	nanos := w.originNanos + w.pace.apply(traceNanos)
	if nanos-w.originNanos > int64(maxSpan) {
		w.fail(fmt.Errorf("at this speed the trace lasts more than %d years; raise --speed", maxSpan/maxGap))
		return
	}
	if nanos-w.nowNanos > int64(idleGlance) {
		w.crossIdleTime(ctx, nanos)
	}
	w.runUntil(nanos)
	if w.stillNanos = int64(w.ledger.open.End); !w.counting {
		w.stillNanos = min(w.stillNanos, w.pace.apply(w.warmupNanos))
	}
}

func (w *world) arrive(command *play.Command, weight sample.Weight) {
	r := w.spares.Take()
	r.Command = *command
	r.weight, r.fill, r.warmup = weight, false, !w.counting
	r.Key = r.keyStorage[:copy(r.keyStorage[:], command.Key)]
	w.waiting++
	if w.routeOf(r).fills > 0 {
		w.deliverFills(w.fills.Last().arrivalNanos) // the key's fill comes first
	}
	w.send(r)
}

func (w *world) send(r *request) {
	route := w.routeOf(r)
	if route.unserved == 0 {
		route.connection = uint16(r.Connection)
	}
	route.unserved++
	r.Connection, r.arrivalNanos = int32(route.connection), w.nowNanos
	c := &w.connections[route.connection]
	r.Continues = r.Continues && c.unread > 0 && c.unanswered.Last() == w.lastSent && !w.lastSent.fill
	w.lastSent, r.flashNanos = r, 0
	if w.cost.machine != nil {
		r.pausedBeforeNanos = w.workers[c.worker].pausedBy(w.nowNanos)
	}
	c.send(r)
}

// deliverFills sends, now, the fills that are to arrive by some time.
func (w *world) deliverFills(byNanos int64) {
	for w.fills.First() != nil && w.fills.First().arrivalNanos <= byNanos {
		r := w.fills.Pop()
		w.routeOf(r).fills--
		w.send(r)
	}
	if w.fills.First() != nil {
		w.queue.RunBy(w.fillTask, w.fills.First().arrivalNanos)
	}
}

func (c *clients) beginTurn() {
	c.answered, c.served, c.burstSent, c.awaitsFlash, c.resumed = c.answered[:0], nil, false, false, false
}

// endTurn reports whether the connection just served has more for its worker.
func (c *clients) endTurn() bool { return c.served != nil && c.served.announceRest() }

// answer matches a Request event with the oldest request of its connection.
func (w *world) answer(e *server.Event) {
	w.served = &w.connections[e.Conn-vnet.FirstDescriptor]
	if e.FlashWaitNanos > 0 && !w.resumed {
		w.resume(w.served, e.FlashWaitNanos)
	}
	r := w.served.unanswered.Pop()
	r.status, r.class, r.movedBytes = e.Status, uint8(e.Class), uint32(movedBytes(&r.Command, e.Status, e.ValueBytes))
	r.onFlash = e.Flash
	w.answered = append(w.answered, r)
}

// movedBytes is the size of the value that a command sent or found.
func movedBytes(c *play.Command, status server.Status, foundBytes int) int {
	switch {
	case c.Op.IsStore():
		return int(c.ValueBytes)
	case c.Op.IsRead() && status == server.Found:
		return foundBytes
	}
	return 0
}

// complete accounts for a request whose reply leaves its worker in this turn.
func (w *world) complete(r *request, t *turn) {
	w.routeOf(r).unserved--
	receivedNanos := t.repliedNanos + w.cost.travelNanos()
	w.digest.addReply(receivedNanos, r.status)
	if w.sampling != nil && !r.fill {
		w.sampling.estimate.Add(r.weight, r.status == server.Found)
	}
	// A request of the warm-up that is served after it counts nowhere.
	if open := &w.ledger.open; r.warmup == open.Warmup && !r.weight.IsExtra {
		open.Latency[r.Op].Add(receivedNanos - r.arrivalNanos)
		parts := w.partsOf(r, t, receivedNanos)
		open.split.count(&parts)
		if r.fill {
			open.Fills++
		} else {
			open.countRequest(r.Op, r.status, int(r.class), r.onFlash)
		}
	}
	if w.events != nil && w.err == nil && !r.weight.IsExtra {
		w.requestEvent = RequestEvent{
			Time: time.Duration(r.arrivalNanos - w.originNanos), Latency: time.Duration(receivedNanos - r.arrivalNanos),
			Warmup: r.warmup, Fill: r.fill, Op: r.Op, Status: r.status, Key: r.Key,
			Connection: int(r.Connection), Worker: t.worker, Class: int(r.class), ValueBytes: int(r.movedBytes),
		}
		w.fail(w.events.WriteRequest(&w.requestEvent))
	}
	if r.Refills && r.status != server.Found {
		w.refill(r, t.repliedNanos+w.cost.NetworkNanos)
		return
	}
	w.waiting--
	w.spares.Put(r)
}

// refill turns a read that missed into its fill.
func (w *world) refill(r *request, arrivalNanos int64) {
	if w.fills.First() != nil {
		arrivalNanos = max(arrivalNanos, w.fills.Last().arrivalNanos)
	}
	r.BecomeFill()
	r.fill, r.arrivalNanos = true, arrivalNanos
	w.routeOf(r).fills++
	w.fills.Push(r)
	w.queue.RunBy(w.fillTask, arrivalNanos)
}

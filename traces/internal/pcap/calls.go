package pcap

import (
	"container/list"
	"slices"

	"github.com/slablab/slablab/traces/internal/row"
)

const (
	// maxSearchCalls bounds the search for the request that a reply answers.
	maxSearchCalls = 1 << 14
	// maxUnseenCalls is how many requests may be under way, unseen, at a hole or when a connection is joined.
	maxUnseenCalls = 1024
)

// family is the kind of reply that a call can get.
type family uint8

const (
	other      family = iota // one line, for a command that is not about items
	listing                  // lines up to END
	classicGet               // one key of a get
	classic                  // one line
	meta
	frame // binary
)

// call is a request on one key, from when it is sent until it is delivered.
// While awaited it is in its connection's queue as well as the decoder's.
type call struct {
	row.Request
	connection *connection
	family     family
	group      uint64 // shared by the keys of a multi-get
	tag        uint64 // the opaque value that its reply repeats
	opcode     byte   // binary, or a meta command's second letter
	effects

	awaited  bool
	hidden   bool        // not a row of the trace
	quiet    bool        // it may get no reply
	silence  row.Outcome // what it means if it gets none
	echoes   bool        // its reply has its key
	doubtful bool        // it may be a piece of a value
	stray    bool        // it has left the decoder's queue, though it is awaited

	valued, bare bool // a meta command's success can be VA, can be HD
	compares     bool // a meta command has a CAS value
}

// queue is first in, first out, and reuses its memory.
type queue struct {
	calls []*call
	head  int
}

func (q *queue) len() int       { return len(q.calls) - q.head }
func (q *queue) items() []*call { return q.calls[q.head:] }

func (q *queue) push(c *call) {
	if len(q.calls) == cap(q.calls) && q.head >= q.len() {
		q.calls, q.head = q.calls[:copy(q.calls, q.items())], 0
	}
	q.calls = append(q.calls, c)
}

func (q *queue) dropNewest() { q.calls = q.calls[:len(q.calls)-1] }

func (q *queue) pop() *call {
	q.head++
	return q.calls[q.head-1]
}

// connection pairs the requests of one flow with its replies.
type connection struct {
	d                 *Decoder
	flows             []flow // more than one if it is seen on both sides of address translation
	client            uint32
	place             *list.Element
	requests, replies stream
	ended             bool // on the wire, at endedNanos
	endedNanos        int64
	closed            bool
	turn              uint32 // over UDP, how often the sender has changed

	protocol        protocol
	protocolSettled bool
	proof           int // requests understood since the stream's place was guessed
	doubtful        []*call

	waiting    queue
	unseen     int    // how many more replies may be to requests that were not seen
	endIsSpare bool   // the get whose reply is under way has no key left waiting
	openGroup  uint64 // of a run of quiet binary gets
	openOp     row.Op
}

func (c *connection) close() {
	for _, s := range []*stream{&c.requests, &c.replies} {
		s.flush()
		s.setPartial(nil)
		c.d.bufferedBytes -= cap(s.partial)
	}
	c.trust()
	c.giveUp()
	c.d.byLastUse.Remove(c.place)
	for _, f := range c.flows {
		delete(c.d.connections, f)
	}
	c.closed = true
}

func (c *connection) streams(toServer bool) (sender, receiver *stream) {
	if toServer {
		return &c.requests, &c.replies
	}
	return &c.replies, &c.requests
}

// send queues a call that no reply is expected for yet.
func (c *connection) send(f family, op row.Op, key []byte) *call {
	d := c.d
	if len(d.spare) == 0 {
		d.spare = append(d.spare, &call{})
	}
	sent := d.spare[len(d.spare)-1]
	d.spare = d.spare[:len(d.spare)-1]
	d.groups++
	*sent = call{connection: c, family: f, group: d.groups, Request: row.Request{
		TimeNanos: d.packet.timeNanos, Client: c.client, Op: op,
		Key: append(sent.Key[:0], key[:min(len(key), row.MaxKeyBytes)]...),
	}}
	if sent.hidden = len(key) == 0 && op != row.Flush; len(key) > row.MaxKeyBytes {
		d.in.Count("requests left out because memcached refuses their key as over 250 bytes", 1)
		sent.hidden = true
	}
	sent.hidden = sent.hidden || d.packet.late
	if sent.doubtful = c.inDoubt(); sent.doubtful {
		c.doubtful = append(c.doubtful, sent)
	}
	d.calls.push(sent)
	return sent
}

func (c *connection) await(sent *call) {
	sent.awaited = true
	c.waiting.push(sent)
}

func (c *connection) searchable() []*call {
	return c.waiting.items()[:min(c.waiting.len(), maxSearchCalls)]
}

// answer takes the first waiting call that matches off the queue, with those
// before it, which got no reply. It returns nil if none matches: the request
// was sent before the capture began, or was lost.
func (c *connection) answer(matches func(*call) bool) *call {
	waiting := c.searchable()
	at := slices.IndexFunc(waiting, matches)
	c.unseen = max(c.unseen-1, 0)
	if at < 0 {
		return nil
	}
	// Skipping a call that must get a reply is a last resort. It is likelier that this reply answers a request
	// that the capture missed.
	owed := func(w *call) bool { return !w.quiet && !w.hidden && w.group != waiting[at].group }
	if c.unseen > 0 && slices.ContainsFunc(waiting[:at], owed) {
		return nil
	}
	if c.inDoubt() && c.requests.synced {
		c.trust()
	}
	for _, passed := range waiting[:at] {
		switch {
		case passed.quiet:
			passed.Outcome = passed.silence
		case passed.group == waiting[at].group:
			passed.Outcome = row.Miss
		}
		c.giveUpOnOldest()
	}
	return c.takeOldest()
}

// answerUnnamed is like answer, for a reply with neither a key nor an opaque value. Such a reply may belong
// to any of a run of quiet calls, or to the ordinary call after them.
func (c *connection) answerUnnamed(matches func(*call) bool) *call {
	answered := c.answer(matches)
	if answered == nil || !answered.quiet {
		return answered
	}
	for _, later := range c.searchable() {
		if matches(later) {
			c.d.in.Count("replies that fit more than one quiet command, for want of a key or an opaque value, and were credited to the first", 1)
			break
		}
		if !later.quiet {
			break
		}
	}
	return answered
}

// answerGroup settles a call, and what is left of its multi-get, alike.
func (c *connection) answerGroup(first *call, outcome row.Outcome) {
	first.Outcome = outcome
	for c.waiting.len() > 0 && c.waiting.items()[0].group == first.group {
		next := c.takeOldest()
		next.Outcome, next.verdict = outcome, first.verdict
	}
}

func (c *connection) takeOldest() *call {
	oldest := c.waiting.pop()
	if oldest.awaited = false; oldest.stray {
		c.d.strays--
	}
	return oldest
}

func (c *connection) giveUpOnOldest() {
	if oldest := c.takeOldest(); oldest.Outcome == row.Unknown && !oldest.quiet && !oldest.hidden {
		c.d.in.Count("requests with no reply in the capture, kept with no outcome and, for reads, no size", 1)
	}
}

func (c *connection) giveUp() {
	for c.waiting.len() > 0 {
		c.giveUpOnOldest()
	}
}

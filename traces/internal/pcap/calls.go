package pcap

import (
	"container/list"

	"github.com/slablab/slablab/traces/internal/row"
)

// maxSearchCalls bounds the search for the request that a reply answers.
const maxSearchCalls = 1 << 14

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
	opcode     byte

	awaited bool
	hidden  bool        // not a row of the trace
	quiet   bool        // it may get no reply
	silence row.Outcome // what it means if it gets none
	expired bool        // its expiry time had already passed
	echoes  bool        // its reply has its key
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

func (q *queue) pop() *call {
	q.head++
	return q.calls[q.head-1]
}

// connection pairs the requests of one flow with its replies.
type connection struct {
	d                 *Decoder
	flow              flow
	client            uint32
	place             *list.Element
	requests, replies stream
	text, binary      bool // which protocol it has been seen to speak
	waiting           queue
	endIsSpare        bool   // the get whose reply is under way has no key left waiting
	openGroup         uint64 // of a run of quiet binary gets
	openOp            row.Op
}

func (c *connection) close() {
	for _, s := range []*stream{&c.requests, &c.replies} {
		s.flush()
		s.setPartial(nil)
		c.d.bufferedBytes -= cap(s.partial)
	}
	c.giveUp()
	c.d.byLastUse.Remove(c.place)
	delete(c.d.connections, c.flow)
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
	d.calls.push(sent)
	return sent
}

func (c *connection) await(sent *call) {
	sent.awaited = true
	c.waiting.push(sent)
}

// answer takes the first waiting call that matches off the queue, with those
// before it, which got no reply. It returns nil if none matches: the request
// was sent before the capture began, or was lost.
func (c *connection) answer(matches func(*call) bool) *call {
	waiting := c.waiting.items()
	for i, candidate := range waiting[:min(len(waiting), maxSearchCalls)] {
		if !matches(candidate) {
			continue
		}
		for _, passed := range waiting[:i] {
			switch {
			case passed.quiet:
				passed.Outcome = passed.silence
			case passed.group == candidate.group:
				passed.Outcome = row.Miss
			}
			c.giveUpOnOldest()
		}
		c.waiting.pop().awaited = false
		return candidate
	}
	return nil
}

// answerGroup gives a call, and what is left of its multi-get, one outcome.
func (c *connection) answerGroup(first *call, outcome row.Outcome) {
	first.Outcome = outcome
	for c.waiting.len() > 0 && c.waiting.items()[0].group == first.group {
		next := c.waiting.pop()
		next.Outcome, next.awaited = outcome, false
	}
}

func (c *connection) giveUpOnOldest() {
	oldest := c.waiting.pop()
	if oldest.awaited = false; oldest.Outcome == row.Unknown && !oldest.quiet && !oldest.hidden {
		c.d.in.Count("requests with no reply in the capture, kept with no outcome and, for reads, no size", 1)
	}
}

func (c *connection) giveUp() {
	for c.waiting.len() > 0 {
		c.giveUpOnOldest()
	}
}

// setExpiry reads memcached's expiry time: seconds from now up to 30 days, and a Unix time above that.
func (c *call) setExpiry(expiry int64) {
	const longestRelativeSeconds = 30 * 24 * 3600
	past := expiry < 0
	if expiry > longestRelativeSeconds {
		expiry -= c.TimeNanos / 1e9
		past = expiry <= 0
	}
	switch {
	case !past:
		c.TTLSeconds = uint32(min(expiry, 1<<31-1))
	case c.Op != row.Flush:
		c.expired = true
	}
}

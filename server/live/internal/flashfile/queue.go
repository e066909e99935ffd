//go:build linux || darwin

package flashfile

import (
	"sync"

	"github.com/slablab/slablab/internal/base/fifo"
	"github.com/slablab/slablab/server/internal/flash"
)

// queue is a channel without a bound, since Submit must never block. Each
// transfer holds some of the server's memory, which bounds it.
type queue struct {
	mu        sync.Mutex
	filled    sync.Cond
	transfers fifo.Queue[flash.Transfer]
	closed    bool
}

func newQueue() *queue {
	q := &queue{}
	q.filled.L = &q.mu
	return q
}

func (q *queue) push(t *flash.Transfer) {
	q.mu.Lock()
	q.transfers.Push(t)
	q.mu.Unlock()
	q.filled.Signal()
}

// take waits for transfers and appends up to most. It appends none once the queue is closed.
func (q *queue) take(batch []*flash.Transfer, most int) []*flash.Transfer {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.transfers.Len() == 0 && !q.closed {
		q.filled.Wait()
	}
	for ; most > 0 && q.transfers.Len() > 0 && !q.closed; most-- {
		batch = append(batch, q.transfers.Pop())
	}
	return batch
}

func (q *queue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.filled.Broadcast()
}

package engine

import "github.com/slablab/slablab/server/internal/client"

// Do serves a request on a worker, with no connection. That worker must not be running.
func (e *Engine) Do(worker int, r *client.Request) client.Reply {
	return e.workers[worker].direct.Do(r)
}

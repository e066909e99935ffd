package traces

import (
	"context"
	"fmt"

	"github.com/slablab/slablab/traces/internal/watch"
)

// Capture returns the requests that a running memcached serves, as its watch
// command logs them. The address is HOST:PORT or the path of a Unix socket.
// Watching has begun when Capture returns, and the trace ends a moment after
// ctx does. Its [Info] then counts the log lines that the server dropped.
func Capture(ctx context.Context, address string) (*File, error) {
	f := newFile("the log of "+address, Options{})
	session, err := watch.Dial(ctx, &f.in, address)
	if err != nil {
		return nil, fmt.Errorf("cannot watch %s: %w", address, err)
	}
	f.in.Begin(address)
	f.closer = session
	f.use(watch.NewDecoder(&f.in, session, nil), watch.Format)
	return f, nil
}

package sniff

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/internal/peer"
	"github.com/slablab/slablab/traces"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func needPrivilege(t *testing.T) {
	t.Helper()
	if err := checkPermission(); err != nil {
		t.Skip(err)
	}
}

// recording is a listener with a ring that is quick to allocate.
type recording struct {
	*Listener
	stop context.CancelFunc
}

func record(t *testing.T, target Target, blocks int) recording {
	t.Helper()
	needPrivilege(t)
	ctx, stop := context.WithCancel(t.Context())
	l, err := listen(ctx, target, blocks)
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	return recording{l, stop}
}

// take reads n requests, or all if n is negative.
func (r recording) take(t *testing.T, n int) (requests []traces.Request) {
	t.Helper()
	for batch := make([]traces.Request, 1); len(requests) != n; {
		_, err := r.Read(batch)
		if errors.Is(err, io.EOF) && n < 0 {
			break
		}
		must(t, err)
		batch[0].Key = slices.Clone(batch[0].Key)
		requests = append(requests, batch[0])
	}
	return requests
}

func (r recording) finish(t *testing.T) []traces.Request {
	t.Helper()
	r.stop()
	return r.take(t, -1)
}

func wantRequests(t *testing.T, got []traces.Request, want ...string) {
	t.Helper()
	var lines []string
	for _, r := range got {
		lines = append(lines, fmt.Sprintf("%v %s %d %v", r.Op, r.Key, r.ValueBytes, r.Outcome))
	}
	if !slices.Equal(lines, want) {
		t.Fatalf("got %q, want %q", lines, want)
	}
}

type client struct {
	t *testing.T
	net.Conn
	replies *bufio.Reader
}

func dial(t *testing.T, network, address string) *client {
	t.Helper()
	conn, err := net.Dial(network, address)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	return &client{t, conn, bufio.NewReader(conn)}
}

// ask sends text, and reads up to a line that ends with last.
func (c *client) ask(text, last string) {
	c.t.Helper()
	_, err := io.WriteString(c, text)
	for line := ""; err == nil && !strings.HasSuffix(line, last+"\r\n"); {
		line, err = c.replies.ReadString('\n')
	}
	must(c.t, err)
}

func TestRequestsComeOutWhileListening(t *testing.T) {
	server := peer.Memcached(t)
	old := dial(t, "tcp", server.Address)
	old.ask("get before\r\n", "END")
	r := record(t, Target{Address: server.Address}, 64)

	before := time.Now()
	old.ask("get a\r\n", "END")
	after := time.Now()
	wantRequests(t, r.take(t, 1), "get a 0 miss")
	if r.Origin().Before(before) || r.Origin().After(after) {
		t.Errorf("the origin is %v, not between %v and %v", r.Origin(), before, after)
	}

	old.ask("set big 0 0 900000\r\n"+strings.Repeat("get fake\r\n", 90000)+"\r\n", "STORED")
	dial(t, "tcp", server.Address).ask("mg big v\r\nmn\r\n", "MN")
	wantRequests(t, r.finish(t), "set big 900000 hit", "get big 900000 hit")
	if info := r.Info(); len(info.Warnings) > 0 || info.Lost > 0 {
		t.Errorf("lost %d, with warnings %q", info.Lost, info.Warnings)
	}
}

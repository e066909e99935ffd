//go:build linux || darwin

package live_test

import (
	"bufio"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/live"
)

// patience is how long a test waits for something that should take microseconds.
const patience = 30 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t testing.TB, flags ...string) *live.Server {
	t.Helper()
	srv, err := live.Start(flags...)
	must(t, err)
	t.Cleanup(func() {
		must(t, srv.Audit())
		must(t, srv.Close())
	})
	return srv
}

func stat(t testing.TB, srv *live.Server, name string) int {
	t.Helper()
	n, err := strconv.Atoi(srv.Stats("")[name])
	must(t, err)
	return n
}

func writeFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// A client speaks raw protocol text.
type client struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
}

func dial(t testing.TB, network, address string) *client {
	t.Helper()
	conn, err := net.Dial(network, address)
	must(t, err)
	return newClient(t, conn)
}

func newClient(t testing.TB, conn net.Conn) *client {
	t.Cleanup(func() { _ = conn.Close() }) // the test may have
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	return &client{conn, t, bufio.NewReader(conn)}
}

func (c *client) send(request string) {
	c.t.Helper()
	_, err := io.WriteString(c.Conn, request)
	must(c.t, err)
}

func (c *client) expect(want string) {
	c.t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(c.reader, got); err != nil || string(got) != want {
		c.t.Fatalf("got %d bytes %.200q, %v; want %d bytes %.200q", n, got[:n], err, len(want), want)
	}
}

// ask returns the first line of the reply.
func (c *client) ask(request string) string {
	c.t.Helper()
	c.send(request)
	line, err := c.reader.ReadString('\n')
	must(c.t, err)
	return strings.TrimSpace(line)
}

func (c *client) roundTrip(key, value string) {
	c.t.Helper()
	size := strconv.Itoa(len(value))
	c.send("set " + key + " 0 0 " + size + "\r\n" + value + "\r\nget " + key + "\r\n")
	c.expect("STORED\r\nVALUE " + key + " 0 " + size + "\r\n" + value + "\r\nEND\r\n")
}

// patterned returns text in which a misplaced stretch would show.
func patterned(bytes int) string {
	var text []byte
	for len(text) < bytes {
		text = append(strconv.AppendInt(text, int64(len(text)), 36), ' ')
	}
	return string(text[:bytes])
}

// Package remote asks a running memcached-protocol server about itself.
package remote

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

const (
	replyTimeout = 10 * time.Second
	// maxStats is well above the 63 classes times 30 counters of "stats items".
	maxStats = 1 << 14
)

// Client is one connection in the text protocol.
type Client struct {
	ctx     context.Context // closes conn when it ends
	conn    net.Conn
	lines   *bufio.Scanner
	release func() bool
}

// Dial connects to HOST:PORT, or to a Unix socket if address has a slash.
func Dial(ctx context.Context, address string) (*Client, error) {
	network := "unix"
	if !strings.Contains(address, "/") {
		network = "tcp"
		if host, _, err := net.SplitHostPort(address); err != nil || host == "" {
			return nil, fmt.Errorf("%q is not HOST:PORT or the path of a Unix socket, which needs a slash", address)
		}
	}
	conn, err := (&net.Dialer{Timeout: replyTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the server: %w", err)
	}
	release := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return &Client{ctx: ctx, conn: conn, lines: bufio.NewScanner(conn), release: release}, nil
}

// Conn returns the connection, which Close closes.
func (c *Client) Conn() net.Conn { return c.conn }

// Close ends the connection.
func (c *Client) Close() {
	c.release()
	_ = c.conn.Close() // every reply has been read
}

// Version returns what follows VERSION in the reply to "version".
func (c *Client) Version() (string, error) {
	line, err := c.Ask("version")
	if err != nil {
		return "", err
	}
	version, ok := strings.CutPrefix(line, "VERSION ")
	if !ok {
		return "", unexpected("version", line)
	}
	return version, nil
}

// Stats returns a group of statistics: "" or the word that follows "stats".
func (c *Client) Stats(group string) (Stats, error) {
	command := strings.TrimSpace("stats " + group)
	stats := Stats{}
	line, err := c.Ask(command)
	for count := 0; err == nil && line != "END"; count++ {
		pair, ok := strings.CutPrefix(line, "STAT ")
		if !ok || count == maxStats {
			return nil, unexpected(command, line)
		}
		name, value, _ := strings.Cut(pair, " ")
		stats[name] = value
		line, err = c.nextLine(command)
	}
	return stats, err
}

// Ask sends a command and returns the first line of its reply.
func (c *Client) Ask(command string) (string, error) {
	err := c.conn.SetDeadline(time.Now().Add(replyTimeout))
	if err == nil {
		_, err = io.WriteString(c.conn, command+"\r\n")
	}
	if err != nil {
		return "", c.failure(command, err)
	}
	return c.nextLine(command)
}

func (c *Client) nextLine(command string) (string, error) {
	if c.lines.Scan() {
		return c.lines.Text(), nil
	}
	if err := c.lines.Err(); err != nil {
		return "", c.failure(command, err)
	}
	return "", c.failure(command, errors.New("the connection was closed"))
}

func (c *Client) failure(command string, err error) error {
	if c.ctx.Err() != nil {
		return c.ctx.Err()
	}
	return fmt.Errorf("no reply to %q (%w); %s", command, err, needs)
}

const needs = "the server must speak memcached's text protocol, without TLS, authentication or a proxy in between"

func unexpected(command, line string) error {
	if strings.Contains(line, "Too many open connections") {
		return errors.New("the server is at its limit of connections; raise its -c")
	}
	if strings.Contains(line, "unauthenticated") || strings.Contains(line, "authentication") {
		return fmt.Errorf("the server requires authentication (it answered %q with %.80q), and slablab cannot log in: use a server or a port that needs none", command, line)
	}
	return fmt.Errorf("the server answered %q with %.80q; %s", command, line, needs)
}

// Stats is one group of statistics, by name.
type Stats map[string]string

// Int returns a counter, or 0 if the server has none of that name.
func (s Stats) Int(name string) int64 {
	n, _ := strconv.ParseInt(s[name], 10, 64)
	return n
}

// CPU returns the processor time that the general statistics report.
func (s Stats) CPU() time.Duration {
	user, _ := time.ParseDuration(s["rusage_user"] + "s")
	system, _ := time.ParseDuration(s["rusage_system"] + "s")
	return user + system
}

package main

import (
	"fmt"
	"net"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/slablab/slablab/server/live"
)

// "spareserver FLAGS..." runs a loopback server until the script ends, at $SPARE.
// "idleclient" keeps a connection to it for as long.
func init() {
	scriptCommands["spareserver"] = func(ts *testscript.TestScript, _ bool, flags []string) {
		server, err := live.Start(flags...)
		ts.Check(err)
		ts.Defer(func() { _ = server.Close() })
		ts.Setenv("SPARE", fmt.Sprint(server.Addr()))
	}
	scriptCommands["idleclient"] = func(ts *testscript.TestScript, _ bool, _ []string) {
		conn, err := net.Dial("tcp", ts.Getenv("SPARE"))
		ts.Check(err)
		ts.Defer(func() { _ = conn.Close() })
	}
}

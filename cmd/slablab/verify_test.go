package main

import (
	"fmt"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/slablab/slablab/server/live"
)

// "spareserver FLAGS..." runs a loopback server until the script ends, at $SPARE.
func init() {
	scriptCommands["spareserver"] = func(ts *testscript.TestScript, _ bool, flags []string) {
		server, err := live.Start(flags...)
		ts.Check(err)
		ts.Defer(func() { _ = server.Close() })
		ts.Setenv("SPARE", fmt.Sprint(server.Addr()))
	}
}

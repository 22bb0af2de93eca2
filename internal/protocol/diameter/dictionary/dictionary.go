// Package dictionary decodes Diameter messages for a person to read: each AVP by name, with its typed value.
// It is for traces and the console, and it encodes the AVPs that a person names in a peer's profile. The roles read and
// write bytes with package diameter, which is far cheaper.
//
// Definitions are XML files in go-diameter's format, read by its parser. They come in layers, and a later layer
// overrides an earlier one: first go-diameter's own dictionaries, then those in the xml folder, which cover every
// AVP of package avp, and last the operator's.
//
// Invariants: Decode accepts any bytes and never fails; its output is bounded by MaxDepth, MaxAVPs and
// MaxValueOctets; and every string in it is valid UTF-8 without control characters, whatever a peer has sent.
//
// Start reading at Dictionary.Decode.
package dictionary

import (
	"bytes"
	"embed"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

//go:embed xml/*.xml
var embedded embed.FS

// Dictionary names applications, commands and AVPs. Once built it is only read, so it is safe for concurrent use.
//
// It keeps its own index, because go-diameter's look-ups are by application, and some fall back to another vendor's
// AVP of the same code. An AVP is identified by its code and vendor alone (RFC 6733, 4.1).
type Dictionary struct {
	applications map[diameter.Application]string
	commands     map[diameter.Command]string
	avps         map[avp.Key]*dict.AVP
	names        map[string]*dict.AVP // in lower case, with those that a later layer has replaced
}

// New builds the dictionary, which takes some milliseconds.
func New() (*Dictionary, error) {
	ours, err := parse(embedded, "xml/*.xml")
	if err != nil {
		return nil, err
	}
	return merge(dict.Default, ours), nil
}

var shared = sync.OnceValue(func() *Dictionary {
	d, err := New()
	if err != nil {
		panic(err) // the files are part of the binary, and the tests load them
	}
	return d
})

// Default returns a shared dictionary, which is built on first use.
func Default() *Dictionary { return shared() }

// parse reads the files that match a pattern as one layer.
func parse(files fs.FS, pattern string) (*dict.Parser, error) {
	names, err := fs.Glob(files, pattern)
	if err != nil {
		return nil, err
	}

	layer := new(dict.Parser)
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		if err != nil {
			return nil, err
		}
		if err := layer.Load(bytes.NewReader(text)); err != nil {
			return nil, fmt.Errorf("dictionary %s: %w", name, err)
		}
	}
	return layer, nil
}

// merge indexes layers of definitions. Where two define the same thing, the later one holds.
func merge(layers ...*dict.Parser) *Dictionary {
	d := &Dictionary{
		applications: map[diameter.Application]string{diameter.Relay: diameter.Relay.Name()},
		commands:     map[diameter.Command]string{},
		avps:         map[avp.Key]*dict.AVP{},
		names:        map[string]*dict.AVP{},
	}
	for _, layer := range layers {
		for _, application := range layer.Apps() {
			d.add(application)
		}
	}
	return d
}

func (d *Dictionary) add(application *dict.App) {
	d.applications[diameter.Application(application.ID)] = application.Name
	for _, command := range application.Command {
		d.commands[diameter.Command(command.Code)] = command.Name
	}
	for _, definition := range application.AVP {
		d.avps[keyOf(definition)] = definition
		d.names[strings.ToLower(definition.Name)] = definition
	}
}

func keyOf(definition *dict.AVP) avp.Key { return avp.NewKey(definition.Code, definition.VendorID) }

// messageName returns a name such as Credit-Control-Request, or Command-999-Request for an unknown command.
func (d *Dictionary) messageName(header diameter.Header) string {
	name, known := d.commands[header.Command]
	if !known {
		name = fmt.Sprintf("Command-%d", header.Command)
	}
	if header.IsRequest() {
		return name + "-Request"
	}
	return name + "-Answer"
}

func (d *Dictionary) applicationName(application diameter.Application) string {
	if name, known := d.applications[application]; known {
		return name
	}
	return strconv.FormatUint(uint64(application), 10)
}

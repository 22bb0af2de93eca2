package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// browse fetches a page over TCP, and sends some UDP each way.
func (d *demo) browse(ctx context.Context, s *sim.Session) error {
	browser, err := d.ueStack.Browser(s, 3*demoTimeout)
	if err != nil {
		return err
	}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+lab.InternetAddress.String()+"/", nil)
	response, err := browser.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if size, err := io.Copy(io.Discard, response.Body); size != download {
		return errors.Join(fmt.Errorf("the page was cut off after %d octets", size), err)
	}
	for range 50 {
		s.Send(trafficServer, 1000)
		err = errors.Join(err, d.Web.Send(trafficPort, s.Address, 1200))
	}
	return err
}

// runOut sends until the gateway ends the session.
func (d *demo) runOut(ctx context.Context, s *sim.Session) error {
	ended := sim.Await(ctx, demoTimeout, func() bool {
		for range 50 {
			s.Send(trafficServer, 1400)
		}
		return len(s.Bearers()) == 0
	})
	if !ended {
		return errors.New("the gateway did not end the session")
	}
	d.printLine("A subscriber with %d octets of credit kept sending, and was cut off.", demoBalance)
	return nil
}

"""Forecasts of the next few periods, and back-tests that score them."""

from calibrate.forecasts.backtesting import Backtest, backtest
from calibrate.forecasts.forecasting import Forecast, forecast

__all__ = ["Backtest", "Forecast", "backtest", "forecast"]
